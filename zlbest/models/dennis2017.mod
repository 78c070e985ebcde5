// Dennis (2017), "Durations at the Zero Lower Bound", appendix C. Equation numbers are the paper's;
// K is capital at the end of the quarter. With zlb = 0, quarters "at the bound" are those in which
// the rate is negative, as in the paper's section 4. With zlb = 1 no equilibrium is found; a value
// in between cuts off that share of a negative rate.

var
    C             (long_name='consumption', role='consumption')
    H             (long_name='hours')
    Y             (long_name='output', role='output')
    I             (long_name='investment')
    K             (long_name='capital', points='51', width='3', method='time-iteration')
    w             (long_name='real wage')
    lambda        (long_name='marginal utility')
    wish          (long_name='investment if positive; else less the multiplier of its bound')
    nu            (long_name='multiplier of the investment bound, in goods')
    pi            (long_name='net inflation')
    R             (long_name='net interest rate')
    b             (long_name='log discount factor, less its mean', points='41', width='3')
    epsilon       (long_name='elasticity of demand', points='11')
    dividend      (long_name='output less wages, investment and adjustment costs')
    inflation     (long_name='inflation, annual percent')
    interest_rate (long_name='interest rate, annual percent');

varexo
    e_beta    (long_name='discount factor shock', nodes='11')
    e_epsilon (long_name='elasticity shock', nodes='3');

parameters
    beta          (long_name='mean discount factor', range='(0, 1)')
    sigma         (long_name='inverse elasticity of substitution', range='(0, inf)')
    theta         (long_name='weight on consumption', range='(0, 1)')
    alpha         (long_name='capital share', range='(0, 1)')
    gamma         (long_name='capital adjustment cost', range='[0, inf)')
    psi           (long_name='price adjustment cost', range='(0, inf)')
    epsilon_bar   (long_name='mean elasticity of demand', range='(1, inf)')
    delta         (long_name='depreciation', range='(0, 1)')
    tau           (long_name='production tax', range='(-1, 1)')
    phi_pi        (long_name='response to inflation', range='[0, inf)')
    phi_y         (long_name='response to output', range='[0, inf)')
    intercept     (long_name='shift of the policy rule, annual percent')
    rho_beta      (long_name='persistence of the discount factor', range='(-1, 1)')
    rho_epsilon   (long_name='persistence of the elasticity', range='(-1, 1)')
    sigma_beta    (long_name='sd of the discount factor shock', range='[0, inf)')
    sigma_epsilon (long_name='sd of the elasticity shock', range='[0, inf)')
    zlb           (long_name='1 imposes the bound on the rate, 0 does not', range='[0, 1]')
    ilb           (long_name='1 imposes the bound on investment, 0 does not', range='[0, 1]')
    carry         (long_name='1 keeps the multiplier of next quarter in (46), 0 drops it', range='[0, 1]')
    Y_bar         (long_name='output in the steady state without inflation');

// Table 1.
beta = 0.994;
sigma = 1;
theta = 0.47;
alpha = 0.36;
gamma = 0;
psi = 80;
epsilon_bar = 11;
delta = 0.015;
tau = 0;
phi_pi = 1.5;
phi_y = 0;
rho_beta = 0.85;
rho_epsilon = 0.8;
sigma_beta = 0.008;
sigma_epsilon = 0.4;
zlb = 0;
ilb = 0;
carry = 1;
// Footnote 1 moves this until mean inflation is zero.
intercept = 0;

model;
    # kernel = beta*exp(b(+1))*lambda(+1)/lambda;
    # rule = (1/beta + intercept/400)*(1 + pi)^phi_pi*(Y/Y_bar)^phi_y - 1;
    # rate = I(+1)/K;
    # rental = alpha/(1 - alpha)*w(+1)*H(+1)/K;

    [name='policy rule (51)']
    R = zlb*max(0, rule) + (1 - zlb)*rule;

    [name='investment bound (52)']
    I = ilb*max(0, wish) + (1 - ilb)*wish;
    nu = I - wish;

    [name='Euler equation for bonds (45)']
    1 = kernel*(1 + R)/(1 + pi(+1));

    // The paper leaves out next quarter's multiplier; carry = 0 gives its equation.
    [name='Euler equation for capital (46)']
    1 + gamma*I/K(-1) - nu
        = kernel*((1 - delta)*(1 + gamma*rate - carry*nu(+1)) + rental + gamma/2*rate^2);

    [name='price setting (47)']
    pi*(1 + pi) = (1 - tau)*(1 - epsilon)/psi + (epsilon - 1)/2*pi^2
        + epsilon/psi*w*H/((1 - alpha)*Y) + kernel*Y(+1)/Y*pi(+1)*(1 + pi(+1));

    [name='marginal utility (48)']
    lambda = C^(theta - 1 - sigma*theta)*(1 - H)^((1 - theta)*(1 - sigma));

    [name='capital (49)']
    K = (1 - delta)*K(-1) + I;

    [name='resource constraint (50)']
    C = (1 - psi/2*pi^2)*Y - (1 + gamma/2*I/K(-1))*I;

    [name='labour supply (35)']
    w = (1 - theta)/theta*C/(1 - H);

    Y = K(-1)^alpha*H^(1 - alpha);
    b = rho_beta*b(-1) + sigma_beta*e_beta;
    epsilon = epsilon_bar + rho_epsilon*(epsilon(-1) - epsilon_bar) + sigma_epsilon*e_epsilon;

    dividend = C - w*H;
    inflation = 400*pi;
    interest_rate = 400*R;
end;

// Exact when intercept = 0; otherwise the point from which the steady state is found.
steady_state_model;
    cost = (1 - tau)*(epsilon_bar - 1)/epsilon_bar;
    yield = ((1 + gamma*delta)*(1/beta - 1 + delta) - gamma/2*delta^2)/(alpha*cost);
    share = 1 - (1 + gamma/2*delta)*delta/yield;
    H = 1/(1 + (1 - theta)/theta*share/((1 - alpha)*cost));
    K = H*yield^(1/(alpha - 1));
    Y = yield*K;
    Y_bar = Y;
    C = share*Y;
    I = delta*K;
    wish = I;
    nu = 0;
    w = (1 - theta)/theta*C/(1 - H);
    lambda = C^(theta - 1 - sigma*theta)*(1 - H)^((1 - theta)*(1 - sigma));
    pi = 0;
    R = 1/beta - 1;
    b = 0;
    epsilon = epsilon_bar;
    dividend = C - w*H;
    inflation = 0;
    interest_rate = 400*R;
end;

shocks;
    var e_beta; stderr 1;
    var e_epsilon; stderr 1;
end;
