// Gust, Herbst, Lopez-Salido and Smith (2017), "The Empirical Implications of the Interest-Rate
// Lower Bound", at their posterior mean. Quantities are divided by technology, which has a unit
// root. The rule smooths the notional rate, so a spell at the bound is made up for afterwards.

var
    k      (long_name='capital, end of quarter')
    c      (long_name='consumption')
    x      (long_name='investment')
    w      (long_name='real wage')
    Rn     (long_name='notional rate, gross')
    Pi     (long_name='inflation, gross')
    y      (long_name='output')
    R      (long_name='policy rate, gross')
    lambda (long_name='value of income')
    uc     (long_name='marginal utility of consumption less habit')
    q      (long_name='price of capital')
    n      (long_name='hours')
    u      (long_name='utilisation')
    mc     (long_name='marginal cost')
    rk     (long_name='rental rate')
    vx     (long_name='investment growth over trend')
    vp     (long_name='inflation over its index')
    vw     (long_name='wage inflation over its index')
    z      (long_name='technology growth less its mean')
    eta    (long_name='risk premium')
    mu     (long_name='log efficiency of investment')
    g      (long_name='log spending wedge less its mean')
    output_growth      (long_name='output growth per head, quarterly percent', fred_formula='dy')
    consumption_growth (long_name='consumption growth per head, quarterly percent')
    investment_growth  (long_name='investment growth per head, quarterly percent')
    inflation          (long_name='inflation, annual percent')
    interest_rate      (long_name='policy rate, annual percent', fred_formula='continuous_rate')
    output             (long_name='output over technology')
    spending           (long_name='government spending over technology')
    trend_growth       (long_name='technology growth, quarterly percent');

varexo
    e_eta (long_name='risk premium shock')
    e_mu  (long_name='investment shock')
    e_z   (long_name='technology shock')
    e_r   (long_name='monetary policy shock', role='policy_shock')
    e_g   (long_name='spending shock', role='spending_shock', moves='g');

parameters
    discount  (long_name='rate of time preference, quarterly percent', range='(0, inf)')
    pi_net    (long_name='inflation target, quarterly percent')
    trend     (long_name='trend growth, quarterly percent')
    alpha     (long_name='capital share', range='(0, 1)')
    habit     (long_name='habit', range='[0, 1)')
    sigma_l   (long_name='inverse Frisch elasticity', range='[0, inf)')
    sigma_a   (long_name='curvature of the cost of utilisation', range='(0, inf)')
    phi_x     (long_name='investment adjustment cost', range='[0, inf)')
    phi_p     (long_name='price adjustment cost', range='(0, inf)')
    phi_w     (long_name='wage adjustment cost', range='(0, inf)')
    iota_p    (long_name='price indexation', range='[0, 1]')
    iota_w    (long_name='wage indexation', range='[0, 1]')
    rho_r     (long_name='interest rate smoothing', range='[0, 1)')
    gamma_pi  (long_name='response to inflation')
    gamma_g   (long_name='response to output growth')
    gamma_x   (long_name='response to the output gap')
    rho_g     (long_name='persistence of spending', range='(-1, 1)')
    rho_mu    (long_name='persistence of the efficiency of investment', range='(-1, 1)')
    rho_eta   (long_name='persistence of the risk premium', range='(-1, 1)')
    sigma_g   (long_name='sd of the spending shock, percent', range='[0, inf)')
    sigma_mu  (long_name='sd of the investment shock, percent', range='[0, inf)')
    sigma_eta (long_name='sd of the risk premium shock, percent', range='[0, inf)')
    sigma_z   (long_name='sd of the technology shock, percent', range='[0, inf)')
    sigma_r   (long_name='sd of the policy shock, percent', range='[0, inf)')
    delta     (long_name='depreciation rate', range='(0, 1]')
    eps_p     (long_name='elasticity of demand for goods', range='(1, inf)')
    eps_w     (long_name='elasticity of demand for labour', range='(1, inf)')
    g_share   (long_name='share of spending in output', range='[0, 1)')
    psi       (long_name='weight of hours in utility', range='(0, inf)')
    lower_bound (long_name='lower bound on the rate, annual percent')
    beta      (long_name='discount factor')
    Pi_bar    (long_name='gross inflation target')
    Gz        (long_name='gross trend growth')
    rk_bar    (long_name='steady rental rate')
    n_bar     (long_name='steady hours');

// Estimated.
discount = 0.13622663;
pi_net = 0.61479131;
trend = 0.50331021;
alpha = 0.18835572;
habit = 0.70221166;
sigma_l = 2.00281850;
sigma_a = 5.31813405;
phi_x = 3.69852963;
phi_p = 100.41353849;
phi_w = 4420.49020279;
iota_p = 0.55696717;
iota_w = 0.51339351;
rho_r = 0.70074217;
gamma_pi = 1.66706089;
gamma_g = 0.73262953;
gamma_x = 0.14141341;
rho_g = 0.67042712;
rho_mu = 0.80207293;
sigma_g = 0.15053586;
sigma_mu = 2.38625689;
sigma_eta = 0.43955068;
sigma_z = 0.56242965;
sigma_r = 0.18431407;

// Fixed.
rho_eta = 0.85;
delta = 0.025;
eps_p = 6;
eps_w = 6;
g_share = 0.2;
psi = 1;
lower_bound = 0;

model;
    # G = Gz*exp(z);
    # G_next = Gz*exp(z(+1));
    # use_cost = rk_bar/sigma_a*(exp(sigma_a*(u - 1)) - 1);
    # use_cost_next = rk_bar/sigma_a*(exp(sigma_a*(u(+1) - 1)) - 1);

    [name='habit']
    uc = 1/(c - habit*c(-1)/G);
    [name='value of income']
    lambda = uc - beta*habit*uc(+1)/G_next;
    [name='bonds']
    lambda = beta*exp(eta)*R*lambda(+1)/(G_next*Pi(+1));
    [name='capital']
    q = beta*lambda(+1)/(lambda*G_next)*(rk(+1)*u(+1) - use_cost_next + (1 - delta)*q(+1));
    // As the authors compute it. The exact condition divides the last term by exp(z(+1)).
    [name='investment']
    1 = q*exp(mu)*(1 - phi_x/2*(vx - 1)^2 - phi_x*(vx - 1)*vx)
        + beta*phi_x*lambda(+1)/lambda*q(+1)*exp(mu(+1))*(vx(+1) - 1)*vx(+1)^2;
    vx = x*exp(z)/x(-1);
    [name='accumulation']
    k = (1 - delta)*k(-1)/G + exp(mu)*x*(1 - phi_x/2*(vx - 1)^2);
    [name='utilisation']
    rk = rk_bar*exp(sigma_a*(u - 1));

    [name='prices']
    (vp - 1)*vp = beta*lambda(+1)*y(+1)/(lambda*y)*(vp(+1) - 1)*vp(+1) + (eps_p*mc - eps_p + 1)/phi_p;
    Pi = vp*Pi_bar^(1 - iota_p)*Pi(-1)^iota_p;
    [name='wages']
    (vw - 1)*vw = beta*(vw(+1) - 1)*vw(+1) + n*(eps_w*psi*n^sigma_l - (eps_w - 1)*lambda*w)/phi_w;
    w = w(-1)*vw*Pi_bar^(1 - iota_w)*Pi(-1)^iota_w*exp((iota_w - 1)*z)/Pi;

    [name='production']
    y = (u*k(-1)/G)^alpha*n^(1 - alpha);
    mc = w*n/((1 - alpha)*y);
    rk = alpha*mc*y*G/(u*k(-1));
    [name='resources']
    y*((1 - g_share)*exp(-g) - phi_p/2*(vp - 1)^2) = c + x + use_cost*k(-1)/G;

    [name='notional rate']
    log(Rn) = rho_r*log(Rn(-1)) + (1 - rho_r)*(log(Gz*Pi_bar/beta) + gamma_pi*log(Pi/Pi_bar)
        + gamma_g*(log(y/y(-1)) + z) + gamma_x*(alpha*log(u) + (1 - alpha)*log(n/n_bar))) + sigma_r/100*e_r;
    [name='lower bound']
    R = max(exp(lower_bound/400), Rn);

    eta = rho_eta*eta(-1) + sigma_eta/100*e_eta;
    mu = rho_mu*mu(-1) + sigma_mu/100*e_mu;
    g = rho_g*g(-1) + sigma_g/100*e_g;
    z = sigma_z/100*e_z;

    output_growth = trend + 100*(log(y/y(-1)) + z);
    consumption_growth = trend + 100*(log(c/c(-1)) + z);
    investment_growth = trend + 100*log(vx);
    inflation = 400*log(Pi);
    interest_rate = 400*log(R);
    output = y;
    spending = (1 - (1 - g_share)*exp(-g))*y;
    trend_growth = trend + 100*z;
end;

steady_state_model;
    beta = 1/(1 + discount/100);
    Pi_bar = 1 + pi_net/100;
    Gz = exp(trend/100);
    rk_bar = Gz/beta - 1 + delta;
    mc = (eps_p - 1)/eps_p;
    ky = alpha*mc*Gz/rk_bar;
    xy = (1 - (1 - delta)/Gz)*ky;
    cy = 1 - g_share - xy;
    n_bar = ((eps_w - 1)/eps_w*(1 - alpha)*mc*(1 - beta*habit/Gz)/(psi*(1 - habit/Gz)*cy))^(1/(1 + sigma_l));
    n = n_bar;
    y = n*(ky/Gz)^(alpha/(1 - alpha));
    k = ky*y;  x = xy*y;  c = cy*y;
    w = (1 - alpha)*mc*y/n;
    uc = 1/(c*(1 - habit/Gz));
    lambda = uc*(1 - beta*habit/Gz);
    Pi = Pi_bar;  Rn = Gz*Pi_bar/beta;  R = Rn;  rk = rk_bar;
    q = 1;  u = 1;  vx = 1;  vp = 1;  vw = 1;
    z = 0;  eta = 0;  mu = 0;  g = 0;
    output_growth = trend;  consumption_growth = trend;  investment_growth = trend;
    inflation = 400*log(Pi);  interest_rate = 400*log(R);
    output = y;  spending = g_share*y;  trend_growth = trend;
end;

shocks;
    var e_eta; stderr 1;
    var e_mu; stderr 1;
    var e_z; stderr 1;
    var e_r; stderr 1;
    var e_g; stderr 1;
    // Measurement errors: half of each series' standard deviation in the authors' data.
    var output_growth; stderr 0.3220624;
    var consumption_growth; stderr 0.2557803;
    var investment_growth; stderr 1.2137172;
    var inflation; stderr 0.4877009;
    var interest_rate; stderr 1.4284989;
end;

varobs output_growth consumption_growth investment_growth inflation interest_rate;

// The priors in the authors' public sampler. The inverse gamma has s = 0.33 and 2 degrees of freedom.
estimated_params;
    discount, gamma_pdf, 0.25, 0.1;
    pi_net, normal_pdf, 0.5, 0.1;
    trend, normal_pdf, 0.5, 0.03;
    alpha, normal_pdf, 0.3, 0.05;
    habit, beta_pdf, 0.6, 0.1;
    sigma_l, gamma_pdf, 2, 0.75;
    sigma_a, gamma_pdf, 5, 1;
    phi_x, gamma_pdf, 4, 1;
    phi_p, 100, 0, 100000, normal_pdf, 100, 25;
    phi_w, 4420, 0, 100000, normal_pdf, 3000, 5000;
    iota_p, beta_pdf, 0.5, 0.15;
    iota_w, beta_pdf, 0.5, 0.15;
    rho_r, beta_pdf, 0.5, 0.1;
    gamma_pi, normal_pdf, 1.7, 0.3;
    gamma_g, 0.73, 0, 10, normal_pdf, 0.4, 0.3;
    gamma_x, normal_pdf, 0.4, 0.3;
    rho_g, beta_pdf, 0.6, 0.2;
    rho_mu, beta_pdf, 0.6, 0.2;
    sigma_g, inv_gamma_pdf, 0.58491, inf;
    sigma_mu, inv_gamma_pdf, 0.58491, inf;
    sigma_eta, inv_gamma_pdf, 0.58491, inf;
    sigma_z, inv_gamma_pdf, 0.58491, inf;
    sigma_r, inv_gamma_pdf, 0.58491, inf;
end;
