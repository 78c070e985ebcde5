// Aruoba and Schorfheide (2013), "Macroeconomic Dynamics Near the ZLB: A Tale of Two Equilibria".
// Equation numbers are the paper's. c, y, pi, R, g and z are logs; c and y are divided by technology.

var
    c             (long_name='log consumption', role='consumption')
    y             (long_name='log output')
    pi            (long_name='log gross inflation')
    R             (long_name='log gross interest rate')
    g             (long_name='log demand shock, less its mean')
    z             (long_name='log technology growth, less its mean')
    output_growth (long_name='output growth per head, quarterly percent', extraction_sd='0.05')
    inflation     (long_name='inflation, annual percent', extraction_sd='0.08')
    interest_rate (long_name='interest rate, annual percent', extraction_sd='0.22')
    output        (long_name='output over technology')
    spending      (long_name='government spending over technology')
    trend_growth  (long_name='technology growth, quarterly percent');

varexo
    e_r (long_name='monetary policy shock', role='policy_shock')
    e_g (long_name='demand shock', role='spending_shock', moves='g')
    e_z (long_name='technology growth shock');

parameters
    tau     (long_name='inverse elasticity of substitution', range='(0, inf)')
    kappa   (long_name='slope of the Phillips curve', range='(0, inf)')
    psi1    (long_name='response to inflation', range='[0, inf)')
    psi2    (long_name='response to output growth', range='[0, inf)')
    rho_r   (long_name='interest rate smoothing', range='[0, 1)')
    rho_g   (long_name='persistence of demand', range='(-1, 1)')
    rho_z   (long_name='persistence of technology growth', range='(-1, 1)')
    sigma_r (long_name='sd of the policy shock', range='[0, inf)')
    sigma_g (long_name='sd of the demand shock', range='[0, inf)')
    sigma_z (long_name='sd of the technology shock', range='[0, inf)')
    r       (long_name='gross real rate', range='(0, inf)')
    gamma   (long_name='gross trend growth', range='(0, inf)')
    nu      (long_name='inverse elasticity of demand', range='(0, 1)')
    g_star  (long_name='output over private spending', range='(1, inf)')
    pi_star (long_name='gross inflation target', range='(0, inf)')
    pi_bar  (long_name='gross inflation that costs nothing', range='(0, inf)')
    lower_bound (long_name='lower bound on the rate, annual percent')
    p00     (long_name='probability of staying in the deflation regime', range='[0, 1)')
    p11     (long_name='probability of staying in the targeted regime', range='[0, 1)')
    beta    (long_name='discount factor')
    phi     (long_name='price adjustment cost');

// Table 1. It gives phi = 75.75; kappa is the slope that implies it (appendix D).
tau = 1.5;
kappa = 1.5*0.9/(0.1*1.0063^2*75.75);
psi1 = 1.36;
psi2 = 0.8;
rho_r = 0.65;
rho_g = 0.86;
rho_z = 0.11;
sigma_r = 0.0021;
sigma_g = 0.0078;
sigma_z = 0.0103;
r = 1.007;
gamma = 1.0048;
nu = 0.1;
g_star = 1/0.85;
pi_star = 1.0063;
pi_bar = 1;
lower_bound = 0;
p00 = 0.95;
p11 = 0.95;

model;
    # discount = beta*exp(-tau*(c(+1) - c));

    [name='Euler equation (20)']
    1 = discount*exp(R - pi(+1) - z(+1))/gamma;

    [name='price setting (22)']
    1 = (1 - exp(tau*c))/nu
        + phi*(exp(pi) - pi_bar)*((1 - 1/(2*nu))*exp(pi) + pi_bar/(2*nu))
        - phi*discount*exp(y(+1) - y)*(exp(pi(+1)) - pi_bar)*exp(pi(+1));

    [name='resource constraint (23)']
    y = c - log(exp(-g)/g_star - phi/2*(exp(pi) - pi_bar)^2);

    [name='policy rule (24)']
    R = max(lower_bound/400,
            (1 - rho_r)*(log(r*pi_star) + psi1*(pi - log(pi_star)) + psi2*(y - y(-1) + z))
            + rho_r*R(-1) + sigma_r*e_r);

    g = rho_g*g(-1) + sigma_g*e_g;
    z = rho_z*z(-1) + sigma_z*e_z;

    trend_growth = 100*(log(gamma) + z);
    output_growth = 100*(y - y(-1)) + trend_growth;
    inflation = 400*pi;
    interest_rate = 400*R;
    output = exp(y);
    spending = (1 - exp(-g)/g_star)*output;
end;

steady_state_model;
    beta = gamma/r;
    phi = tau*(1 - nu)/(nu*pi_star^2*kappa);
    g = 0;
    z = 0;
    pi = log(pi_star);
    R = log(r*pi_star);
    c = log(1 - nu + nu*phi*(pi_star - pi_bar)*((1 - 1/(2*nu) - beta)*pi_star + pi_bar/(2*nu)))/tau;
    y = c - log(1/g_star - phi/2*(pi_star - pi_bar)^2);
    trend_growth = 100*log(gamma);
    output_growth = trend_growth;
    inflation = 400*pi;
    interest_rate = 400*R;
    output = exp(y);
    spending = (1 - 1/g_star)*output;
end;

varobs output_growth inflation interest_rate;

// The paper does not state its measurement errors.
shocks;
    var e_r; stderr 1;
    var e_g; stderr 1;
    var e_z; stderr 1;
    var output_growth; stderr 0.2;
    var inflation; stderr 0.3;
    var interest_rate; stderr 0.7;
end;

// Table A-1. Its inverse gamma with (s, nu = 4) has mean s*sqrt(pi/2) and sd s*sqrt(2 - pi/2).
estimated_params;
    tau, gamma_pdf, 2, 0.25;
    kappa, gamma_pdf, 0.3, 0.1;
    psi1, gamma_pdf, 1.5, 0.1;
    rho_r, beta_pdf, 0.5, 0.2;
    rho_g, beta_pdf, 0.8, 0.1;
    rho_z, beta_pdf, 0.2, 0.1;
    sigma_r, inv_gamma_pdf, 0.003*1.2533141373155, 0.003*0.65513637756203;
    sigma_g, inv_gamma_pdf, 0.004*1.2533141373155, 0.004*0.65513637756203;
    sigma_z, inv_gamma_pdf, 0.004*1.2533141373155, 0.004*0.65513637756203;
end;
