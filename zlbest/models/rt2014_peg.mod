// Richter and Throckmorton (2014), "The Zero Lower Bound: Frequency, Duration, and Numerical
// Convergence", section 4: a Markov chain pegs the rate at zero now and then.

var
    c             (long_name='consumption', role='consumption')
    y             (long_name='output', role='output')
    w             (long_name='real wage')
    pi            (long_name='gross inflation')
    R             (long_name='gross interest rate')
    inflation     (long_name='inflation, annual percent')
    interest_rate (long_name='interest rate, annual percent');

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
    phi_y      (long_name='response to output net of adjustment costs', range='[0, inf)')
    p11        (long_name='probability that the rule stays', range='[0, 1]', regime='rule')
    p22        (long_name='probability that the peg stays', range='[0, 1]', regime='peg')
    active     (long_name='1 under the rule, 0 under the peg', switches_to='0')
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
phi_y = 0;

// The example in section 4.
p11 = 0.95;
p22 = 0.5;
active = 1;

model;
    # kernel = beta*(c/c(+1))^sigma;

    [name='Euler equation (6)']
    1 = R*kernel/pi(+1);

    [name='price setting (7)']
    varphi*(pi/pi_bar - 1)*pi/pi_bar = 1 - theta + theta*w
        + varphi*kernel*(pi(+1)/pi_bar - 1)*pi(+1)/pi_bar*y(+1)/y;

    [name='labour supply (5)']
    w = chi*y^eta*c^sigma;

    [name='resource constraint']
    y = (c + g_share*n_bar)/(1 - varphi/2*(pi/pi_bar - 1)^2);

    // Written as a bound, so that quarters under the peg count as quarters at the bound.
    [name='policy rule (8)']
    R = max(1, active*pi_bar/beta*(pi/pi_bar)^phi_pi*(c/n_bar + g_share)^phi_y);

    inflation = 400*(pi - 1);
    interest_rate = 400*(R - 1);
end;

steady_state_model;
    y = n_bar;
    c = (1 - g_share)*y;
    w = (theta - 1)/theta;
    chi = w/(y^eta*c^sigma);
    pi = pi_bar;
    R = pi_bar/beta;
    inflation = 400*(pi - 1);
    interest_rate = 400*(R - 1);
end;
