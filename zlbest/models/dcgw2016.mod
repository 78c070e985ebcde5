// Dordal-i-Carreras, Coibion, Gorodnichenko and Wieland (2016), "Infrequent but Long-Lived
// Zero-Bound Episodes and the Optimal Rate of Inflation". Equation numbers are the paper's.
// Short names are log deviations from the balanced growth path at the trend rate of inflation.

var
    y             (long_name='log output', welfare_weight='Theta_y')
    c             (long_name='log consumption', role='consumption')
    dc            (long_name='change in log consumption', welfare_weight='Theta_c')
    xi            (long_name='log marginal utility of wealth')
    pi            (long_name='log gross inflation', welfare_weight='Theta_pi')
    costs         (long_name='log discounted costs of a firm that resets its price')
    revenues      (long_name='log discounted revenues of a firm that resets its price')
    r             (long_name='log gross interest rate', method='piecewise-linear')
    r_star        (long_name='log gross desired interest rate')
    g             (long_name='log government spending')
    m             (long_name='cost-push disturbance')
    u_q           (long_name='autoregressive part of the risk premium')
    q             (long_name='risk premium')
    output_growth (long_name='output growth per head, quarterly percent')
    inflation     (long_name='inflation, annual percent')
    interest_rate (long_name='interest rate, annual percent');

varexo
    e_a       (long_name='technology shock')
    e_g       (long_name='government spending shock')
    e_m       (long_name='cost-push shock')
    e_r       (long_name='monetary policy shock', role='policy_shock')
    e_q       (long_name='risk premium shock')
    e_episode (long_name='episode of a high risk premium', probability='p12', lasts='T_q');

parameters
    pi_bar  (long_name='trend inflation, annual percent')
    eta     (long_name='Frisch elasticity', range='(0, inf)')
    beta    (long_name='discount factor', range='(0, 1)')
    h       (long_name='habit', range='[0, 1)')
    theta   (long_name='elasticity of substitution', range='(1, inf)')
    lambda  (long_name='share of prices that stay fixed', range='(0, 1)')
    mu      (long_name='trend growth, annual percent')
    s_g     (long_name='share of government spending', range='[0, 1)')
    phi_pi  (long_name='response to inflation', range='[0, inf)')
    phi_gy  (long_name='response to output growth', range='[0, inf)')
    phi_y   (long_name='response to output', range='[0, inf)')
    rho_1   (long_name='first lag of the desired rate')
    rho_2   (long_name='second lag of the desired rate')
    rho_g   (long_name='persistence of spending', range='(-1, 1)')
    rho_m   (long_name='persistence of the cost-push disturbance', range='(-1, 1)')
    rho_q   (long_name='persistence of the risk premium', range='(-1, 1)')
    sigma_a (long_name='sd of the technology shock', range='[0, inf)')
    sigma_g (long_name='sd of the spending shock', range='[0, inf)')
    sigma_m (long_name='sd of the cost-push shock', range='[0, inf)')
    sigma_r (long_name='sd of the policy shock', range='[0, inf)')
    sigma_q (long_name='sd of the risk premium shock', range='[0, inf)')
    Delta   (long_name='risk premium in an episode, a yearly rate')
    p12     (long_name='probability that an episode begins', range='[0, 0.5)')
    T_q     (long_name='quarters that an episode lasts', range='[1, inf)')
    r_bar   (long_name='log gross interest rate in the steady state')
    gamma_1 (long_name='discount on revenues')
    gamma_2 (long_name='discount on costs')
    M       (long_name='elasticity of the reset price to inflation')
    Theta_0  (long_name='steady-state utility, less that at zero inflation', role='steady_utility')
    Theta_y  (long_name='weight on the variance of output')
    Theta_pi (long_name='weight on the variance of inflation')
    Theta_c  (long_name='weight on the variance of consumption growth');

// Table 1, and the postwar mean of inflation at which the paper measures spells.
pi_bar = 3.5;
eta = 1;
beta = 0.998;
h = 0.7;
theta = 7;
lambda = 0.55;
mu = 1.5;
s_g = 0.2;
phi_pi = 2.5;
phi_gy = 1.5;
phi_y = 0.11;
rho_1 = 1.05;
rho_2 = -0.13;
rho_g = 0.97;
rho_m = 0.9;
sigma_a = 0.009;
sigma_g = 0.0052;
sigma_m = 0.0014;
sigma_r = 0.0024;

// The regime-switching premium of figure 4. The paper does not print p12: this value puts 10% of
// quarters at the bound, as it asks. For the AR(1) premium, set p12 = 0 and sigma_q above 0.
Delta = 0.09;
T_q = 12;
p12 = 0.021;
rho_q = 0.947;
sigma_q = 0;

model;
    [name='marginal utility']
    (1 - h)*(1 - beta*h)*xi = h*c(-1) - (1 + beta*h^2)*c + beta*h*c(+1);

    [name='Euler equation (17)']
    xi = xi(+1) + r - pi(+1) + q;

    // These three are the sums of the Phillips curve (16), written recursively.
    costs = (1 - gamma_2)*(1 + 1/eta)*y + gamma_2*(theta*(1 + 1/eta)*pi(+1) + costs(+1));
    revenues = (1 - gamma_1)*(xi + y) + gamma_1*((theta - 1)*pi(+1) + revenues(+1));
    [name='Phillips curve (16)']
    pi = (costs - revenues + m)/((1 + theta/eta)*M);

    [name='policy rule (18)']
    r_star = rho_1*r_star(-1) + rho_2*r_star(-2) + sigma_r*e_r
        + (1 - rho_1 - rho_2)*(phi_pi*pi + phi_y*y + phi_gy*(y - y(-1) + sigma_a*e_a));
    r = max(r_star, -r_bar);

    // The paper prints a minus before spending.
    [name='market clearing (19)']
    y = (1 - s_g)*c + s_g*g;

    g = rho_g*g(-1) + sigma_g*e_g;
    m = rho_m*m(-1) + sigma_m*e_m;
    u_q = rho_q*u_q(-1) + sigma_q*e_q;
    q = u_q + Delta/4*e_episode;

    dc = c - c(-1);
    output_growth = mu/4 + 100*(y - y(-1) + sigma_a*e_a);
    inflation = pi_bar + 400*pi;
    interest_rate = 400*(r_bar + r);
end;

// The welfare weights are derived in docs/appendix/replications/dcgw2016.md.
steady_state_model;
    r_bar = (pi_bar + mu)/400 - log(beta);
    power = theta*(1 + 1/eta);
    kept = lambda*exp((theta - 1)*pi_bar/400);
    spread = lambda*exp(power*pi_bar/400);
    gamma_1 = beta*kept;
    gamma_2 = beta*spread;
    M = kept/(1 - kept);
    log_reset = log((1 - kept)/(1 - lambda))/(1 - theta);

    // Hours enter utility as Y^(1 + 1/eta) times the dispersion of prices. The logarithms have no
    // value where inflation is too high for Calvo pricing to have a steady state.
    hours_0 = (theta - 1)/theta*(1 - beta*h)/((1 - h)*(1 - s_g));
    log_output = (log(1 - gamma_2) - log(1 - gamma_1) + (1 + theta/eta)*log_reset)/(1 + 1/eta);
    log_dispersion = log(1 - lambda) - log(1 - spread) - power*log_reset;
    hours = hours_0*exp((1 + 1/eta)*log_output + log_dispersion);
    Theta_0 = log_output - eta/(1 + eta)*(hours - hours_0);
    Theta_y = -hours*(1 + 1/eta)/2;
    Theta_pi = -hours*theta/2*(power*(M^2 + spread/(1 - spread)) - (theta - 1)*M*(1 + M));
    Theta_c = -h/(2*(1 - h)^2);

    y = 0; c = 0; dc = 0; xi = 0; pi = 0; costs = 0; revenues = 0;
    r = 0; r_star = 0; g = 0; m = 0; u_q = 0; q = 0;
    output_growth = mu/4;
    inflation = pi_bar;
    interest_rate = 400*r_bar;
end;

shocks;
    var e_a; stderr 1;
    var e_g; stderr 1;
    var e_m; stderr 1;
    var e_r; stderr 1;
    var e_q; stderr 1;
end;
