// Aruoba, Cuba-Borda and Schorfheide (2018), "Macroeconomic Dynamics Near the ZLB: A Tale of Two
// Countries": the specification with three observables and a rule on output growth, at the means of
// Table A-4. It is for the US, or with -DJAPAN=1 for Japan. Unlike as2013, it has a finite Frisch
// elasticity, and prices cost nothing to change at the target rate of inflation.
// c, y, pi, R, g and z are logs; c and y are divided by technology.
@#ifndef JAPAN
    @#define JAPAN = 0
@#endif

var
    c             (long_name='log consumption', role='consumption')
    y             (long_name='log output')
    pi            (long_name='log gross inflation')
    R             (long_name='log gross interest rate')
    g             (long_name='log demand shock, less its mean')
    z             (long_name='log technology growth, less its mean')
    output_growth (long_name='output growth per head, quarterly percent')
    inflation     (long_name='inflation, annual percent')
    interest_rate (long_name='interest rate, annual percent')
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
    sigma_r (long_name='sd of the policy shock, percent', range='[0, inf)')
    sigma_g (long_name='sd of the demand shock, percent', range='[0, inf)')
    sigma_z (long_name='sd of the technology shock, percent', range='[0, inf)')
    r_a     (long_name='rate of time preference, annual percent')
    pi_a    (long_name='inflation target, annual percent')
    gamma_q (long_name='trend growth, quarterly percent')
    g_star  (long_name='output over private spending', range='(1, inf)')
    nu      (long_name='inverse elasticity of demand', range='(0, 1)')
    eta     (long_name='Frisch elasticity', range='(0, inf)')
    lower_bound (long_name='lower bound on the rate, annual percent')
    p00     (long_name='probability of staying in the deflation regime', range='[0, 1)')
    p11     (long_name='probability of staying in the targeted regime', range='[0, 1)')
    beta    (long_name='discount factor')
    phi     (long_name='price adjustment cost')
    pi_star (long_name='gross inflation target')
    gamma   (long_name='gross trend growth');

// Tables A-4 and A-1. The US target is the mean inflation of the estimation's sample; for the
// sunspot the paper raises it to 2.72.
@#if JAPAN
tau = 0.96;  kappa = 0.48;  psi1 = 1.43;  psi2 = 0.44;
rho_r = 0.64;  rho_g = 0.86;  rho_z = 0.03;
sigma_r = 0.24;  sigma_g = 0.96;  sigma_z = 1.22;
r_a = 1.88;  pi_a = 1.27;  gamma_q = 0.56;  g_star = 1.72;  eta = 0.85;
p00 = 0.92;
@#else
tau = 1.92;  kappa = 0.26;  psi1 = 1.47;  psi2 = 0.8;
rho_r = 0.67;  rho_g = 0.87;  rho_z = 0.1;
sigma_r = 0.22;  sigma_g = 0.61;  sigma_z = 0.64;
r_a = 0.8619;  pi_a = 2.4645;  gamma_q = 0.4964;  g_star = 1.54;  eta = 0.72;
p00 = 0.95;
@#endif
nu = 0.1;
lower_bound = 0;
p11 = 0.99;

model;
    # discount = beta*exp(-tau*(c(+1) - c));

    [name='Euler equation']
    1 = discount*exp(R - pi(+1) - z(+1))/gamma;

    [name='price setting']
    1 = (1 - exp(tau*c + y/eta))/nu
        + phi*(exp(pi) - pi_star)*((1 - 1/(2*nu))*exp(pi) + pi_star/(2*nu))
        - phi*discount*exp(y(+1) - y)*(exp(pi(+1)) - pi_star)*exp(pi(+1));

    [name='resource constraint']
    y = c - log(exp(-g)/g_star - phi/2*(exp(pi) - pi_star)^2);

    [name='policy rule']
    R = max(lower_bound/400,
            (1 - rho_r)*(log(gamma*pi_star/beta) + psi1*(pi - log(pi_star)) + psi2*(y - y(-1) + z))
            + rho_r*R(-1) + sigma_r/100*e_r);

    g = rho_g*g(-1) + sigma_g/100*e_g;
    z = rho_z*z(-1) + sigma_z/100*e_z;

    trend_growth = 100*(log(gamma) + z);
    output_growth = 100*(y - y(-1)) + trend_growth;
    inflation = 400*pi;
    interest_rate = 400*R;
    output = exp(y);
    spending = (1 - exp(-g)/g_star)*output;
end;

steady_state_model;
    beta = 1/(1 + r_a/400);
    pi_star = 1 + pi_a/400;
    gamma = 1 + gamma_q/100;
    phi = tau*(1 - nu)/(nu*pi_star^2*kappa);
    g = 0;
    z = 0;
    pi = log(pi_star);
    R = log(gamma*pi_star/beta);
    y = log((1 - nu)*g_star^tau)/(tau + 1/eta);
    c = y - log(g_star);
    trend_growth = 100*log(gamma);
    output_growth = trend_growth;
    inflation = 400*pi;
    interest_rate = 400*R;
    output = exp(y);
    spending = (1 - 1/g_star)*output;
end;

varobs output_growth inflation interest_rate;

// The estimation has no measurement errors.
shocks;
    var e_r; stderr 1;
    var e_g; stderr 1;
    var e_z; stderr 1;
end;

// Tables A-2 and A-3. An inverse gamma with (s, nu = 4) has mean s*sqrt(pi/2) and sd s*sqrt(2 - pi/2).
estimated_params;
@#if JAPAN
    tau, gamma_pdf, 2, 0.5;
    kappa, gamma_pdf, 0.3, 0.1;
    psi1, gamma_pdf, 1.5, 0.15;
    psi2, gamma_pdf, 0.5, 0.25;
    rho_r, beta_pdf, 0.6, 0.2;
    rho_g, beta_pdf, 0.6, 0.2;
    rho_z, beta_pdf, 0.6, 0.2;
@#else
    tau, gamma_pdf, 2, 0.25;
    kappa, gamma_pdf, 0.3, 0.1;
    psi1, gamma_pdf, 1.5, 0.05;
    psi2, gamma_pdf, 0.8, 0.01;
    rho_r, beta_pdf, 0.5, 0.2;
    rho_g, beta_pdf, 0.8, 0.1;
    rho_z, beta_pdf, 0.2, 0.1;
@#endif
    sigma_r, inv_gamma_pdf, 0.3*1.2533141373155, 0.3*0.65513637756203;
    sigma_g, inv_gamma_pdf, 0.4*1.2533141373155, 0.4*0.65513637756203;
    sigma_z, inv_gamma_pdf, 0.4*1.2533141373155, 0.4*0.65513637756203;
end;
