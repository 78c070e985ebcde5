// Hills, Nakata and Schmidt (2015), "The Risky Steady State and the Interest Rate Lower Bound",
// section 4, in the general form of appendix D.6. Quantities are divided by productivity.
// Indexation and the policy and productivity shocks (appendix B) are zero here, and cost nothing.

var
    C             (long_name='consumption', role='consumption', points='7')
    Y             (long_name='output', role='output')
    lambda        (long_name='marginal utility')
    w             (long_name='real wage', points='7')
    Pi            (long_name='gross price inflation', points='7')
    Pi_w          (long_name='gross wage inflation, net of productivity growth', points='7')
    x             (long_name='price inflation over what indexation gives')
    x_w           (long_name='wage inflation over what indexation gives')
    R             (long_name='gross interest rate', method='time-iteration')
    R_star        (long_name='gross shadow rate', points='33')
    delta         (long_name='discount factor shifter', points='41')
    z             (long_name='log productivity growth, less its mean')
    inflation     (long_name='inflation, annual percent')
    output_gap    (long_name='output gap, percent')
    interest_rate (long_name='interest rate, annual percent');

varexo
    e_delta (long_name='discount factor shock', nodes='16')
    e_r     (long_name='monetary policy shock', role='policy_shock', nodes='3')
    e_a     (long_name='productivity shock', nodes='3');

parameters
    beta        (long_name='discount factor', range='(0, 1)')
    growth      (long_name='trend growth, annual percent')
    chi_c       (long_name='inverse elasticity of substitution', range='(0, inf)')
    zeta        (long_name='habits', range='[0, 1)')
    chi_n       (long_name='inverse Frisch elasticity', range='[0, inf)')
    theta_p     (long_name='elasticity of demand for goods', range='(1, inf)')
    theta_w     (long_name='elasticity of demand for labour', range='(1, inf)')
    varphi_p    (long_name='price adjustment cost', range='(0, inf)')
    varphi_w    (long_name='wage adjustment cost', range='(0, inf)')
    iota_p      (long_name='price indexation', range='[0, 1]')
    iota_w      (long_name='wage indexation', range='[0, 1]')
    target      (long_name='inflation target, annual percent')
    rho_r       (long_name='shadow rate smoothing', range='[0, 1)')
    phi_pi      (long_name='response to inflation', range='[0, inf)')
    phi_y       (long_name='response to output', range='[0, inf)')
    lower_bound (long_name='lower bound on the rate, annual percent')
    rho_delta   (long_name='persistence of the discount factor', range='(-1, 1)')
    sigma_delta (long_name='sd of the discount factor shock', range='[0, inf)')
    sigma_r     (long_name='sd of the policy shock', range='[0, inf)')
    sigma_a     (long_name='sd of the productivity shock', range='[0, inf)');

// Table 3.
beta = 0.99875;
growth = 1.25;
chi_c = 1;
zeta = 0.5;
chi_n = 0.5;
theta_p = 11;
theta_w = 4;
varphi_p = 400;
varphi_w = 300;
target = 2;
rho_r = 0.85;
phi_pi = 2.5;
phi_y = 0.25;
lower_bound = 0.13;
rho_delta = 0.85;
sigma_delta = 0.0067;
iota_p = 0;
iota_w = 0;
sigma_r = 0;
sigma_a = 0;

model;
    # a = 1 + growth/400;
    # Pi_bar = 1 + target/400;
    # R_bar = a^chi_c*Pi_bar/beta;
    # kernel = beta*delta*lambda(+1)/lambda*(a*exp(z(+1)))^(-chi_c);
    # grown = kernel*a*exp(z(+1))*Y(+1)/Y;

    [name='Euler equation (79)']
    1 = R*kernel/Pi(+1);

    [name='marginal utility (80)']
    lambda = (C - zeta/a*C(-1)*exp(-sigma_a*e_a))^(-chi_c);

    [name='wage setting (81)']
    varphi_w*(x_w - 1)*x_w = 1 - theta_w + theta_w*Y^chi_n/(lambda*w)
        + varphi_w*grown*w(+1)/w*(x_w(+1) - 1)*x_w(+1);

    [name='real wage (82)']
    w = w(-1)*exp(-sigma_a*e_a)*Pi_w/Pi;

    [name='price setting (83)']
    varphi_p*(x - 1)*x = 1 - theta_p + theta_p*w + varphi_p*grown*(x(+1) - 1)*x(+1);

    [name='resource constraint (84, 85)']
    Y = C/(1 - varphi_p/2*(x - 1)^2 - varphi_w/2*(x_w - 1)^2*w);

    x = Pi/Pi_bar*(Pi(-1)/Pi_bar)^(-iota_p);
    x_w = Pi_w/Pi_bar*(Pi_w(-1)/Pi_bar)^(-iota_w);

    [name='lower bound (86)']
    R = max(1 + lower_bound/400, R_star);

    [name='policy rule (87)']
    R_star = R_star(-1)^rho_r*exp(sigma_r*e_r)
        *(R_bar*(Pi/Pi_bar)^phi_pi*(Y/STEADY_STATE(Y))^phi_y)^(1 - rho_r);

    [name='discount factor (88)']
    delta = 1 + rho_delta*(delta(-1) - 1) + sigma_delta*e_delta;

    z = sigma_a*e_a;

    inflation = 400*(Pi - 1);
    output_gap = 100*(Y/STEADY_STATE(Y) - 1);
    interest_rate = 400*(R - 1);
end;

steady_state_model;
    delta = 1;
    z = 0;
    x = 1;
    x_w = 1;
    w = (theta_p - 1)/theta_p;
    C = (w*(theta_w - 1)/(theta_w*(1 - zeta/(1 + growth/400))^chi_c))^(1/(chi_c + chi_n));
    Y = C;
    lambda = ((1 - zeta/(1 + growth/400))*C)^(-chi_c);
    Pi = 1 + target/400;
    Pi_w = Pi;
    R = (1 + growth/400)^chi_c*Pi/beta;
    R_star = R;
    inflation = target;
    output_gap = 0;
    interest_rate = 400*(R - 1);
end;

shocks;
    var e_delta; stderr 1;
    var e_r; stderr 1;
    var e_a; stderr 1;
end;
