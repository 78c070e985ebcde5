// Smets and Wouters (2007), "Shocks and Frictions in US Business Cycles: A Bayesian DSGE Approach",
// with a lower bound on the policy rate. Equation numbers are the paper's.
//
// Variables are percent deviations from the balanced growth path, at quarterly rates. A name that
// ends in _f belongs to the economy with flexible prices and wages, whose output is potential output.
// The risk premium is scaled to enter the consumption equation with a coefficient of one, and a
// positive value raises demand. The rule smooths the actual rate, not the shadow rate.

var
    y     (long_name='output')
    c     (long_name='consumption')
    i     (long_name='investment')
    q     (long_name='value of capital')
    k     (long_name='installed capital')
    rk    (long_name='rental rate of capital')
    l     (long_name='hours')
    w     (long_name='real wage')
    pi    (long_name='inflation, quarterly deviation')
    r     (long_name='policy rate, quarterly deviation')
    y_f   (long_name='potential output')
    c_f i_f q_f k_f rk_f l_f w_f
    r_f   (long_name='natural real rate, quarterly deviation')
    a     (long_name='productivity')
    b     (long_name='risk premium, with the sign of demand')
    g     (long_name='exogenous spending, percent of output')
    v     (long_name='efficiency of investment')
    m     (long_name='policy disturbance')
    u_p   (long_name='price markup disturbance')
    u_w   (long_name='wage markup disturbance')
    dy      (long_name='output growth, quarterly percent')
    dc      (long_name='consumption growth, quarterly percent')
    dinve   (long_name='investment growth, quarterly percent')
    dw      (long_name='real wage growth, quarterly percent')
    labobs  (long_name='hours, percent')
    pinfobs (long_name='inflation, quarterly percent')
    robs    (long_name='policy rate, quarterly percent')
    inflation     (long_name='inflation, annual percent')
    interest_rate (long_name='policy rate, annual percent')
    output        (long_name='output over its trend')
    spending      (long_name='exogenous spending over trend output');

varexo
    e_a (long_name='productivity shock')
    e_b (long_name='risk premium shock')
    e_g (long_name='spending shock', role='spending_shock')
    e_i (long_name='investment shock')
    e_r (long_name='monetary policy shock', role='policy_shock')
    e_p (long_name='price markup shock')
    e_w (long_name='wage markup shock');

parameters
    alpha   (long_name='capital share', range='(0, 1)')
    varphi  (long_name='investment adjustment cost', range='(0, inf)')
    sigma_c (long_name='inverse elasticity of intertemporal substitution', range='(0, inf)')
    habit   (long_name='habit', range='[0, 1)')
    xi_w    (long_name='Calvo probability of wages', range='(0, 1)')
    sigma_l (long_name='inverse Frisch elasticity')
    xi_p    (long_name='Calvo probability of prices', range='(0, 1)')
    iota_w  (long_name='wage indexation', range='[0, 1]')
    iota_p  (long_name='price indexation', range='[0, 1]')
    psi     (long_name='utilisation cost', range='(0, 1]')
    phi_p   (long_name='one plus the share of fixed costs')
    r_pi    (long_name='response to inflation')
    rho     (long_name='rate smoothing', range='[0, 1)')
    r_y     (long_name='response to the output gap')
    r_dy    (long_name='response to the change in the gap')
    pi_bar  (long_name='steady inflation, quarterly percent')
    discount_rate (long_name='100*(1/beta - 1)')
    l_bar   (long_name='steady hours')
    gamma_bar (long_name='trend growth, quarterly percent')
    rho_ga  (long_name='response of spending to the productivity innovation')
    rho_a   (long_name='persistence of productivity', range='(-1, 1)')
    rho_b   (long_name='persistence of the risk premium', range='(-1, 1)')
    rho_g   (long_name='persistence of spending', range='(-1, 1)')
    rho_i   (long_name='persistence of the investment shock', range='(-1, 1)')
    rho_r   (long_name='persistence of the policy shock', range='(-1, 1)')
    rho_p   (long_name='persistence of the price markup', range='(-1, 1)')
    rho_w   (long_name='persistence of the wage markup', range='(-1, 1)')
    mu_p    (long_name='moving average of the price markup')
    mu_w    (long_name='moving average of the wage markup')
    delta   (long_name='depreciation', range='(0, 1)')
    phi_w   (long_name='gross wage markup', range='[1, inf)')
    g_y     (long_name='spending share', range='[0, 1)')
    kimball_p (long_name='Kimball curvature of prices')
    kimball_w (long_name='Kimball curvature of wages')
    lower_bound (long_name='lower bound on the rate, annual percent')
    r_bar   (long_name='steady policy rate, quarterly percent');

// A posterior mode on 1966-2004. The last five before the bound are fixed in the paper.
alpha = 0.1928;   varphi = 5.4882;  sigma_c = 1.3952; habit = 0.7124;
xi_w = 0.7375;    sigma_l = 1.9199; xi_p = 0.6563;    iota_w = 0.592;
iota_p = 0.2284;  psi = 0.5472;     phi_p = 1.615;
r_pi = 2.0295;    rho = 0.8153;     r_y = 0.0847;     r_dy = 0.2229;
pi_bar = 0.818;   discount_rate = 0.1607;             l_bar = -0.1031;  gamma_bar = 0.432;
rho_ga = 0.5261;  rho_a = 0.9588;   rho_b = 0.1824;   rho_g = 0.9762;   rho_i = 0.7096;
rho_r = 0.1271;   rho_p = 0.9038;   rho_w = 0.9719;   mu_p = 0.7449;    mu_w = 0.8881;
delta = 0.025;    phi_w = 1.5;      g_y = 0.18;       kimball_p = 10;   kimball_w = 10;
lower_bound = 0;

model;
    // The balanced growth path.
    # growth = 1 + gamma_bar/100;
    # bg = growth^(1 - sigma_c)/(1 + discount_rate/100);  // beta*gamma^(1 - sigma_c)
    # h = habit/growth;
    # rental = growth/bg - (1 - delta);
    # wage = (alpha^alpha*(1 - alpha)^(1 - alpha)/(phi_p*rental^alpha))^(1/(1 - alpha));
    # k_y = phi_p*((1 - alpha)/alpha*rental/wage)^(alpha - 1);
    # i_y = (growth - 1 + delta)*k_y;
    # c_y = 1 - g_y - i_y;
    # z_y = rental*k_y;

    // The paper's coefficients. Utilisation is z1*rk (7), so capital in use is k(-1) + z1*rk (6).
    # c1 = h/(1 + h);
    # c2 = (sigma_c - 1)*(1 - alpha)/alpha*z_y/(phi_w*c_y)/(sigma_c*(1 + h));
    # c3 = (1 - h)/((1 + h)*sigma_c);
    # i1 = 1/(1 + bg);
    # i2 = i1/(growth^2*varphi);
    # q1 = (1 - delta)/(rental + 1 - delta);
    # z1 = (1 - psi)/psi;
    # k1 = (1 - delta)/growth;
    # k2 = (1 - k1)*growth^2*varphi;
    # pi3 = (1 - bg*xi_p)*(1 - xi_p)/(xi_p*((phi_p - 1)*kimball_p + 1));
    # w4 = (1 - bg*xi_w)*(1 - xi_w)/(xi_w*((phi_w - 1)*kimball_w + 1));

    [name='resource constraint (1)']
    y = c_y*c + i_y*i + z_y*z1*rk + g;
    [name='consumption (2)']
    c = c1*c(-1) + (1 - c1)*c(+1) + c2*(l - l(+1)) - c3*(r - pi(+1)) + b;
    [name='investment (3)']
    i = i1*i(-1) + (1 - i1)*i(+1) + i2*q + v;
    [name='value of capital (4)']
    q = q1*q(+1) + (1 - q1)*rk(+1) - (r - pi(+1)) + b/c3;
    [name='production (5)']
    y = phi_p*(alpha*(k(-1) + z1*rk) + (1 - alpha)*l + a);
    [name='capital (8)']
    k = k1*k(-1) + (1 - k1)*i + k2*v;
    [name='price setting (9, 10)']
    pi = (iota_p*pi(-1) + bg*pi(+1) + pi3*(alpha*rk + (1 - alpha)*w - a))/(1 + bg*iota_p) + u_p;
    [name='rental rate (11)']
    rk = w + l - (k(-1) + z1*rk);
    [name='wage setting (12, 13)']
    w = i1*(w(-1) + bg*(w(+1) + pi(+1)) - (1 + bg*iota_w)*pi + iota_w*pi(-1)
            - w4*(w - sigma_l*l - (c - h*c(-1))/(1 - h))) + u_w;
    [name='policy rule (14)']
    r = max(lower_bound/4 - r_bar,
            rho*r(-1) + (1 - rho)*(r_pi*pi + r_y*(y - y_f))
            + r_dy*(y - y_f - y(-1) + y_f(-1)) + m);

    // With flexible prices and wages, both markups are constant.
    y_f = c_y*c_f + i_y*i_f + z_y*z1*rk_f + g;
    c_f = c1*c_f(-1) + (1 - c1)*c_f(+1) + c2*(l_f - l_f(+1)) - c3*r_f + b;
    i_f = i1*i_f(-1) + (1 - i1)*i_f(+1) + i2*q_f + v;
    q_f = q1*q_f(+1) + (1 - q1)*rk_f(+1) - r_f + b/c3;
    y_f = phi_p*(alpha*(k_f(-1) + z1*rk_f) + (1 - alpha)*l_f + a);
    k_f = k1*k_f(-1) + (1 - k1)*i_f + k2*v;
    a = alpha*rk_f + (1 - alpha)*w_f;
    rk_f = w_f + l_f - (k_f(-1) + z1*rk_f);
    w_f = sigma_l*l_f + (c_f - h*c_f(-1))/(1 - h);

    a = rho_a*a(-1) + e_a;
    b = rho_b*b(-1) + e_b;
    g = rho_g*g(-1) + e_g + rho_ga*e_a;
    v = rho_i*v(-1) + e_i;
    m = rho_r*m(-1) + e_r;
    u_p = rho_p*u_p(-1) + e_p - mu_p*e_p(-1);
    u_w = rho_w*u_w(-1) + e_w - mu_w*e_w(-1);

    // The observables (15).
    dy = gamma_bar + y - y(-1);
    dc = gamma_bar + c - c(-1);
    dinve = gamma_bar + i - i(-1);
    dw = gamma_bar + w - w(-1);
    labobs = l_bar + l;
    pinfobs = pi_bar + pi;
    robs = r_bar + r;

    inflation = 4*pinfobs;
    interest_rate = 4*robs;
    output = 1 + y/100;
    spending = g_y + g/100;
end;

steady_state_model;
    r_bar = 100*((1 + pi_bar/100)*(1 + discount_rate/100)*(1 + gamma_bar/100)^sigma_c - 1);
    y = 0; c = 0; i = 0; q = 0; k = 0; rk = 0; l = 0; w = 0; pi = 0; r = 0;
    y_f = 0; c_f = 0; i_f = 0; q_f = 0; k_f = 0; rk_f = 0; l_f = 0; w_f = 0; r_f = 0;
    a = 0; b = 0; g = 0; v = 0; m = 0; u_p = 0; u_w = 0;
    dy = gamma_bar; dc = gamma_bar; dinve = gamma_bar; dw = gamma_bar;
    labobs = l_bar;
    pinfobs = pi_bar;
    robs = r_bar;
    inflation = 4*pi_bar;
    interest_rate = 4*r_bar;
    output = 1;
    spending = g_y;
end;

varobs dy dc dinve dw labobs pinfobs robs;

shocks;
    var e_a; stderr 0.4518;
    var e_b; stderr 0.2425;
    var e_g; stderr 0.52;
    var e_i; stderr 0.4501;
    var e_r; stderr 0.2398;
    var e_p; stderr 0.1411;
    var e_w; stderr 0.2444;
end;

// Tables 1A and 1B.
estimated_params;
    alpha, normal_pdf, 0.3, 0.05;
    varphi, normal_pdf, 4, 1.5;
    sigma_c, normal_pdf, 1.5, 0.375;
    habit, beta_pdf, 0.7, 0.1;
    xi_w, beta_pdf, 0.5, 0.1;
    sigma_l, normal_pdf, 2, 0.75;
    xi_p, beta_pdf, 0.5, 0.1;
    iota_w, beta_pdf, 0.5, 0.15;
    iota_p, beta_pdf, 0.5, 0.15;
    psi, beta_pdf, 0.5, 0.15;
    phi_p, normal_pdf, 1.25, 0.125;
    r_pi, normal_pdf, 1.5, 0.25;
    rho, beta_pdf, 0.75, 0.1;
    r_y, normal_pdf, 0.125, 0.05;
    r_dy, normal_pdf, 0.125, 0.05;
    pi_bar, gamma_pdf, 0.625, 0.1;
    discount_rate, gamma_pdf, 0.25, 0.1;
    l_bar, normal_pdf, 0, 2;
    gamma_bar, normal_pdf, 0.4, 0.1;
    rho_ga, normal_pdf, 0.5, 0.25;
    rho_a, beta_pdf, 0.5, 0.2;
    rho_b, beta_pdf, 0.5, 0.2;
    rho_g, beta_pdf, 0.5, 0.2;
    rho_i, beta_pdf, 0.5, 0.2;
    rho_r, beta_pdf, 0.5, 0.2;
    rho_p, beta_pdf, 0.5, 0.2;
    rho_w, beta_pdf, 0.5, 0.2;
    mu_p, beta_pdf, 0.5, 0.2;
    mu_w, beta_pdf, 0.5, 0.2;
    stderr e_a, inv_gamma_pdf, 0.1, 2;
    stderr e_b, inv_gamma_pdf, 0.1, 2;
    stderr e_g, inv_gamma_pdf, 0.1, 2;
    stderr e_i, inv_gamma_pdf, 0.1, 2;
    stderr e_r, inv_gamma_pdf, 0.1, 2;
    stderr e_p, inv_gamma_pdf, 0.1, 2;
    stderr e_w, inv_gamma_pdf, 0.1, 2;
end;
