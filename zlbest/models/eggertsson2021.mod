// Eggertsson, Egiev, Lin, Platzer and Riva (2021), "A Toolkit for Solving Models with a Lower Bound on
// Interest Rates of Stochastic Duration". A crisis lasts with probability 0.9, and never returns.
// Rates are quarterly fractions. The macro variable RULE takes the acronyms of their Table 1.
@#ifndef RULE
    @#define RULE = "TTR"
@#endif

var
    x  (long_name='output gap')
    pi (long_name='inflation')
    i  (long_name='interest rate')
@#if RULE == "PLT" || RULE == "NGDPT" || RULE == "TTRP" || RULE == "HD-NGDPT"
    p  (long_name='price level')
@#endif
@#if RULE == "HD-NGDPT" || RULE == "SDTR" || RULE == "ATR"
    z  (long_name='what the rule has to make up')
@#elseif RULE == "TTR-1" || RULE == "TTRS-1"
    z  (long_name="the rate that next quarter's rule calls for")
@#endif
;

varexo e (long_name='a cost-push shock, which the paper does not have');

parameters
    beta sigma kappa
    weight   (long_name='weight of output in the loss')
    r_normal (long_name='natural rate in normal times')
    rn       (long_name='natural rate', switches_to='r_crisis')
    u        (long_name='cost push', switches_to='u_crisis')
    r_crisis u_crisis
    p11      (long_name='probability that normal times last', regime='normal')
    p22      (long_name='probability that the crisis lasts', regime='crisis')
    sigma_e phi_pi phi_x;

beta = 0.99; sigma = 0.5; kappa = 0.02; weight = 1/16;
r_normal = 1/beta - 1; rn = r_normal; u = 0;
r_crisis = -0.013875; u_crisis = 0.00136375;
p11 = 1; p22 = 0.9; sigma_e = 0;
phi_pi = 1.5; phi_x = 0.5;

model;
    # response = phi_pi*pi + phi_x*x;

    x = x(+1) - sigma*(i - pi(+1) - rn);
    pi = beta*pi(+1) + kappa*x + u + sigma_e*e;

@#if RULE == "PLT" || RULE == "NGDPT" || RULE == "TTRP" || RULE == "HD-NGDPT"
    p = p(-1) + pi;
@#endif
@#if RULE == "TTR"
    i = max(0, r_normal + response);
@#elseif RULE == "TTR-1"
    z = r_normal + response;
    i = max(0, z(-1));
@#elseif RULE == "TTRS-1"
    z = 0.8*i + 0.2*(r_normal + response);
    i = max(0, z(-1));
@#elseif RULE == "TTRP"
    i = max(0, r_normal + phi_pi*p + phi_x*x);
@#elseif RULE == "SUP"
    i = max(0, r_normal + 1.28*(i(-1) - r_normal) + response);
@#elseif RULE == "ATR"
    i = max(0, r_normal + response - z(-1));
    z = z(-1) + i - r_normal - response;
@#elseif RULE == "PLT"
    min(i, -(x + kappa/weight*p)) = 0;
@#elseif RULE == "NGDPT"
    min(i, -(x + p)) = 0;
@#elseif RULE == "HD-NGDPT"
    z = z(-1) + p + x;
    min(i, -z) = 0;
@#elseif RULE == "SDTR"
    z = z(-1) + 4*pi + x;
    min(i, -z) = 0;
@#else
    @#error "RULE is not one of the rules that this file has"
@#endif
end;

initval;
    i = r_normal;
@#if RULE == "TTR-1" || RULE == "TTRS-1"
    z = r_normal;
@#endif
end;

shocks; var e = 1; end;
