// Hills, Nakata and Schmidt (2015), "The Risky Steady State and the Interest Rate Lower Bound",
// section 3. Equation numbers are the paper's.

var
    C             (long_name='consumption', role='consumption')
    Y             (long_name='output', role='output')
    w             (long_name='real wage')
    Pi            (long_name='gross inflation')
    R             (long_name='gross interest rate', method='time-iteration')
    delta         (long_name='discount factor shifter')
    inflation     (long_name='inflation, annual percent')
    output_gap    (long_name='output gap, percent')
    interest_rate (long_name='interest rate, annual percent');

varexo e_delta (long_name='discount factor shock', nodes='150');

parameters
    beta        (long_name='discount factor', range='(0, 1)')
    chi_c       (long_name='inverse elasticity of substitution', range='(0, inf)')
    chi_n       (long_name='inverse Frisch elasticity', range='[0, inf)')
    theta       (long_name='elasticity of demand', range='(1, inf)')
    varphi      (long_name='price adjustment cost', range='(0, inf)')
    target      (long_name='inflation target, annual percent')
    phi_pi      (long_name='response to inflation', range='[0, inf)')
    phi_y       (long_name='response to output', range='[0, inf)')
    lower_bound (long_name='lower bound on the rate, annual percent')
    rho_delta   (long_name='persistence of the discount factor', range='(-1, 1)')
    sigma_delta (long_name='sd of the discount factor shock', range='[0, inf)');

// Table 1.
beta = 1/1.004365;
chi_c = 1;
chi_n = 1;
theta = 11;
varphi = 200;
target = 2;
phi_pi = 1.5;
phi_y = 0;
lower_bound = 0;
rho_delta = 0.8;
// The table prints 0.0032, which has no equilibrium. This gives its 10% of quarters at the bound.
sigma_delta = 0.00237;

model;
    # Pi_bar = 1 + target/400;
    # kernel = beta*delta*(C/C(+1))^chi_c;

    [name='Euler equation (3)']
    1 = R*kernel/Pi(+1);

    [name='labour supply (4, 7)']
    w = Y^chi_n*C^chi_c;

    [name='price setting (5)']
    varphi*(Pi/Pi_bar - 1)*Pi/Pi_bar = 1 - theta + theta*w
        + varphi*kernel*(Pi(+1)/Pi_bar - 1)*Pi(+1)/Pi_bar*Y(+1)/Y;

    [name='resource constraint (6)']
    Y = C/(1 - varphi/2*(Pi/Pi_bar - 1)^2);

    [name='policy rule (8)']
    R = max(1 + lower_bound/400, Pi_bar/beta*(Pi/Pi_bar)^phi_pi*(Y/STEADY_STATE(Y))^phi_y);

    [name='discount factor (9)']
    delta = 1 + rho_delta*(delta(-1) - 1) + sigma_delta*e_delta;

    inflation = 400*(Pi - 1);
    output_gap = 100*(Y/STEADY_STATE(Y) - 1);
    interest_rate = 400*(R - 1);
end;

steady_state_model;
    delta = 1;
    w = (theta - 1)/theta;
    Y = w^(1/(chi_c + chi_n));
    C = Y;
    Pi = 1 + target/400;
    R = Pi/beta;
    inflation = target;
    output_gap = 0;
    interest_rate = 400*(R - 1);
end;

shocks;
    var e_delta; stderr 1;
end;
