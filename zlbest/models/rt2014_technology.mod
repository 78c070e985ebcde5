// Richter and Throckmorton (2014), "The Zero Lower Bound: Frequency, Duration, and Numerical
// Convergence", section 5.1: technology shocks drive the rate to its bound.

var
    c             (long_name='consumption', role='consumption')
    y             (long_name='output', role='output')
    w             (long_name='real wage')
    pi            (long_name='gross inflation')
    R             (long_name='gross interest rate', method='time-iteration')
    a             (long_name='log technology', width='4.42')
    inflation     (long_name='inflation, annual percent')
    interest_rate (long_name='interest rate, annual percent');

varexo e (long_name='technology shock', nodes='66');

parameters
    beta       (long_name='discount factor', range='(0, 1)')
    sigma      (long_name='inverse elasticity of substitution', range='(0, inf)')
    eta        (long_name='inverse Frisch elasticity', range='[0, inf)')
    theta      (long_name='elasticity of demand', range='(1, inf)')
    omega      (long_name='Calvo probability that varphi stands for', range='(0, 1)')
    varphi     (long_name='price adjustment cost', range='(0, inf)')
    pi_bar     (long_name='gross inflation target', range='(0, inf)')
    g_share    (long_name='government spending over output', range='[0, 1)')
    n_bar      (long_name='hours in the steady state', range='(0, inf)')
    phi_pi     (long_name='response to inflation', range='[0, inf)')
    rho_a      (long_name='persistence of technology', range='(-1, 1)')
    sigma_a    (long_name='sd of the technology shock', range='[0, inf)')
    chi        (long_name='weight on leisure');

// Section 3.2. Footnote 4 gives varphi = 58.25.
beta = 0.99;
sigma = 1;
eta = 1;
theta = 6;
omega = 0.75;
varphi = omega*(theta - 1)/((1 - omega)*(1 - beta*omega));
pi_bar = 1.005;
g_share = 0.2;
n_bar = 1/3;
phi_pi = 1.5;

// The paper varies these; they lie inside its convergence region.
rho_a = 0.95;
sigma_a = 0.006;

model;
    # kernel = beta*(c/c(+1))^sigma;

    [name='Euler equation (6)']
    1 = R*kernel/pi(+1);

    [name='price setting (7)']
    varphi*(pi/pi_bar - 1)*pi/pi_bar = 1 - theta + theta*w/exp(a)
        + varphi*kernel*(pi(+1)/pi_bar - 1)*pi(+1)/pi_bar*y(+1)/y;

    [name='labour supply (5)']
    w = chi*(y/exp(a))^eta*c^sigma;

    [name='resource constraint']
    y = (c + g_share*n_bar)/(1 - varphi/2*(pi/pi_bar - 1)^2);

    [name='policy rule (9)']
    R = max(1, pi_bar/beta*(pi/pi_bar)^phi_pi);

    [name='technology (11)']
    a = rho_a*a(-1) + sigma_a*e;

    inflation = 400*(pi - 1);
    interest_rate = 400*(R - 1);
end;

steady_state_model;
    a = 0;
    y = n_bar;
    c = (1 - g_share)*y;
    w = (theta - 1)/theta;
    chi = w/(y^eta*c^sigma);
    pi = pi_bar;
    R = pi_bar/beta;
    inflation = 400*(pi - 1);
    interest_rate = 400*(R - 1);
end;

shocks;
    var e; stderr 1;
end;
