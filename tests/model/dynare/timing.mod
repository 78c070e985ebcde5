% Growth with news, a shock whose mean is not zero, and every way of dating a variable.
VAR c k y a plan rise far mix;
VAREXO e news scale;
Parameters alpha, beta, delta, rho, stderr_e;
predetermined_variables k;
close all
years = 25;
alpha = 1/pi; beta = 0.99; delta = 1/(2*years); rho = 0.9; stderr_e = 0.7;

Model(use_dll);
# gross = alpha*y(+1)/k(+1) + 1 - delta;
1/c = beta(+1)*gross/c(1);
y = scale*exp(a)*k^alpha;
c + k(+1) - (1 - delta)*k - y;
a = rho*a(-1) - 0.1*a(-3) + stderr_e*e + news(-4) + 0.5*e(+1);
plan = EXPECTATION(-2)(c(+1)*y) + 0.2*plan(-1);
rise = diff(log(y)) + y/STEADY_STATE(y);
far = c(+1)*log(y(+3)/c(+2)) + scale(-1) + abs(a - 1) + (y > 0 == 1);
mix = normcdf(a, 0.1, 2) + normpdf(c) + cbrt(y) + log10(k) + erf(a) + atan(c) + sign(c)*a + min(y, 100);
END;

initval;
scale = 1.2; k = 30; y = scale*k^alpha; c = y - delta*k; plan = c*y; rise = 1 + a;
end;

shocks;
var scale; stderr 1;
end;
shocks(overwrite);
var e, news = 0.00002;
VAR e; STDERR 0.01;
var news = 0.005^2;
end;
