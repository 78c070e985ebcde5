// The two-equation example of Aruoba and Schorfheide (2013), section 2. pi and R are logs.
// The paper does not print the values behind its figure 1; these follow its Table 1.

var
    pi            (long_name='log gross inflation')
    R             (long_name='log gross interest rate')
    inflation     (long_name='inflation, annual percent')
    interest_rate (long_name='interest rate, annual percent');

varexo e (long_name='monetary policy shock', role='policy_shock');

parameters
    r       (long_name='gross real rate', range='(0, inf)')
    pi_star (long_name='gross inflation target', range='(0, inf)')
    psi     (long_name='response to inflation', range='(0, inf)')
    sigma   (long_name='sd of the policy shock', range='[0, inf)')
    p00     (long_name='probability of staying in the deflation regime', range='[0, 1)')
    p11     (long_name='probability of staying in the targeted regime', range='[0, 1)');

r = 1.007;
pi_star = 1.0063;
psi = 1.36;
sigma = 0.0021;
p00 = 0.95;
p11 = 0.95;

model;
    [name='Fisher equation (1)']
    1 = r*exp(pi(+1) - R);

    [name='policy rule (2)']
    R = max(0, log(r*pi_star) + psi*(pi - log(pi_star)) + sigma*e);

    inflation = 400*pi;
    interest_rate = 400*R;
end;

steady_state_model;
    pi = log(pi_star);
    R = log(r*pi_star);
    inflation = 400*pi;
    interest_rate = 400*R;
end;

shocks;
    var e; stderr 1;
end;
