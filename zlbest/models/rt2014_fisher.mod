// Richter and Throckmorton (2014), "The Zero Lower Bound: Frequency, Duration, and Numerical
// Convergence", section 2: a Fisherian economy whose policy rule switches. pi, R and b are logs.
// The paper varies phi_1 and phi_2; these values satisfy the long-run Taylor principle.

var
    pi            (long_name='log gross inflation')
    R             (long_name='log gross interest rate')
    b             (long_name='log discount factor, less its mean', width='4.42')
    inflation     (long_name='inflation, annual percent')
    interest_rate (long_name='interest rate, annual percent');

varexo e (long_name='discount factor shock');

parameters
    beta       (long_name='mean discount factor', range='(0, 1)')
    pi_bar     (long_name='gross inflation target', range='(0, inf)')
    phi_1      (long_name='response to inflation in regime 1', range='[0, inf)', switches_to='phi_2')
    phi_2      (long_name='response to inflation in regime 2', range='[0, inf)')
    p11        (long_name='probability of staying in regime 1', range='[0, 1]', regime='regime_1')
    p22        (long_name='probability of staying in regime 2', range='[0, 1]', regime='regime_2')
    rho_beta   (long_name='persistence of the discount factor', range='(-1, 1)')
    sigma_beta (long_name='sd of the discount factor shock', range='[0, inf)')
    linearised (long_name='1 for the log-linear Fisher equation, 0 for the exact one', range='[0, 1]');

// Footnote 2.
beta = 0.99;
pi_bar = 1.005;
p11 = 0.8;
p22 = 0.95;
sigma_beta = 0.0005;
rho_beta = 0.85;
phi_1 = 0.95;
phi_2 = 1.5;
linearised = 0;

model;
    # excess = R + log(beta) + b(+1) - pi(+1);

    [name='Fisher equation (1)']
    0 = linearised*excess + (1 - linearised)*(exp(excess) - 1);

    [name='policy rule (2)']
    R = log(pi_bar/beta) + phi_1*(pi - log(pi_bar));

    [name='discount factor (3)']
    b = rho_beta*b(-1) + sigma_beta*e;

    inflation = 400*(exp(pi) - 1);
    interest_rate = 400*(exp(R) - 1);
end;

steady_state_model;
    b = 0;
    pi = log(pi_bar);
    R = log(pi_bar/beta);
    inflation = 400*(pi_bar - 1);
    interest_rate = 400*(pi_bar/beta - 1);
end;

shocks;
    var e; stderr 1;
end;
