// A small New Keynesian economy for comparing monetary frameworks. The macro variable RULE picks one:
// "taylor", "average", "price_level", "make_up", "shortfalls", "threshold", or "estimated", which is
// the rule that describes the data. x, pi, i, rn and u are quarterly percent deviations.
@#ifndef RULE
    @#define RULE = "taylor"
@#endif

var
    x             (long_name='output gap, percent')
    pi            (long_name='inflation less its target, quarterly percent')
    i             (long_name='policy rate less its mean, quarterly percent')
    rn            (long_name='natural rate less its mean, quarterly percent')
    u             (long_name='cost-push shock')
    inflation     (long_name='inflation, annual percent')
    interest_rate (long_name='policy rate, annual percent')
@#if RULE == "average"
    average       (long_name='average inflation less its target, quarterly percent')
@#elseif RULE == "price_level"
    price_gap     (long_name='price level less its target path, percent')
@#elseif RULE == "make_up"
    owed          (long_name='cuts that the bound has prevented, cumulated')
@#elseif RULE == "estimated"
    output_growth (long_name='output growth per head, quarterly percent')
@#endif
;

varexo
    e_d (long_name='demand shock')
    e_u (long_name='cost-push shock')
@#if RULE == "estimated"
    e_r (long_name='monetary policy shock', role='policy_shock')
    e_y (long_name='shock to potential output')
@#endif
;

parameters
    beta      (long_name='discount factor', range='(0, 1)')
    sigma     (long_name='elasticity of intertemporal substitution', range='(0, inf)')
    kappa     (long_name='slope of the Phillips curve', range='(0, inf)')
    attention (long_name='weight of the future in spending', range='(0, 1]')
    rho_d     (long_name='persistence of demand', range='[0, 1)')
    rho_u     (long_name='persistence of cost-push shocks', range='[0, 1)')
    sigma_d   (long_name='sd of the demand shock', range='[0, inf)')
    sigma_u   (long_name='sd of the cost-push shock', range='[0, inf)')
    r_star    (long_name='neutral real rate, annual percent')
    target    (long_name='inflation target, annual percent')
    phi_pi    (long_name='response to inflation')
    phi_x     (long_name='response to the output gap')
    phi_a     (long_name='response to average inflation')
    memory    (long_name='weight of the past in that average', range='[0, 1)')
    phi_p     (long_name='response to the price gap')
    repaid    (long_name='share of prevented cuts that is made up each quarter', range='(0, 1]')
    trigger   (long_name='output gap below which the rate goes to the bound')
    psi_pi    (long_name='past response to inflation')
    psi_x     (long_name='past response to the output gap')
    rho_r     (long_name='past smoothing of the rate', range='[0, 1)')
    sigma_r   (long_name='sd of the policy shock', range='[0, inf)')
    growth    (long_name='trend growth, quarterly percent')
    sigma_y   (long_name='sd of the shock to potential output', range='[0, inf)');

// Round values for illustration. `zlbest run frameworks` estimates the economy's.
beta = 0.995; sigma = 0.5; kappa = 0.02; attention = 0.9;
rho_d = 0.85; rho_u = 0.3; sigma_d = 0.25; sigma_u = 0.1;
r_star = 1; target = 2;
phi_pi = 1.5; phi_x = 0.25; phi_a = 2; memory = 0.875; phi_p = 0.25; repaid = 0.5; trigger = -1.5;
psi_pi = 1.5; psi_x = 0.25; rho_r = 0.7; sigma_r = 0.15; growth = 0.5; sigma_y = 0.5;

model;
    # floor = -(r_star + target)/4;
    # taylor = phi_pi*pi + phi_x*x;

    [name='spending']
    x = attention*x(+1) - sigma*(i - pi(+1) - rn);
    [name='Phillips curve']
    pi = beta*pi(+1) + kappa*x + u;
    rn = rho_d*rn(-1) + sigma_d*e_d;
    u = rho_u*u(-1) + sigma_u*e_u;
    inflation = target + 4*pi;
    interest_rate = r_star + target + 4*i;

@#if RULE == "taylor"
    i = max(floor, taylor);
@#elseif RULE == "average"
    average = memory*average(-1) + (1 - memory)*pi;
    i = max(floor, taylor + phi_a*average);
@#elseif RULE == "price_level"
    price_gap = price_gap(-1) + pi;
    i = max(floor, taylor + phi_p*price_gap);
@#elseif RULE == "make_up"
    // Reifschneider and Williams (2000)
    i = max(floor, taylor - repaid*owed(-1));
    owed = owed(-1) + i - taylor;
@#elseif RULE == "shortfalls"
    i = max(floor, phi_pi*pi + phi_x*x*(x < 0));
@#elseif RULE == "threshold"
    // The threshold is smooth: the weight on the bound goes from 0.12 to 0.88 within two points of it.
    # held = 1/(1 + exp(2*(x(-1) - trigger)));
    i = max(floor, (1 - held)*taylor + held*floor);
@#elseif RULE == "estimated"
    i = max(floor, rho_r*i(-1) + (1 - rho_r)*(psi_pi*pi + psi_x*x) + sigma_r*e_r);
    output_growth = growth + x - x(-1) + sigma_y*e_y;
@#else
    @#error "RULE is not one of the rules that this file's first lines name"
@#endif
end;

initval;
    inflation = target;
    interest_rate = r_star + target;
end;

shocks;
    var e_d = 1;
    var e_u = 1;
@#if RULE == "estimated"
    var e_r = 1;
    var e_y = 1;
@#endif
end;

@#if RULE == "estimated"
varobs output_growth inflation interest_rate;

estimated_params;
    sigma, gamma_pdf, 0.5, 0.2;
    kappa, gamma_pdf, 0.03, 0.015;
    rho_d, beta_pdf, 0.7, 0.1;
    rho_u, beta_pdf, 0.4, 0.15;
    sigma_d, gamma_pdf, 0.25, 0.15;
    sigma_u, gamma_pdf, 0.1, 0.05;
    r_star, normal_pdf, 2, 1;
    target, normal_pdf, 2.5, 0.5;
    psi_pi, normal_pdf, 1.7, 0.25;
    psi_x, gamma_pdf, 0.25, 0.1;
    rho_r, beta_pdf, 0.7, 0.1;
    sigma_r, gamma_pdf, 0.15, 0.1;
    growth, normal_pdf, 0.5, 0.2;
    sigma_y, gamma_pdf, 0.5, 0.25;
end;
@#endif
