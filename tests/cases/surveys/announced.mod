// A small model with announced spells at the bound, and a survey of lift-off. Quarterly percent.
var x pi i rn u
    liftoff (expects='lift-off');
varexo e e_u e_r
    e_guidance (guidance_chance='chance', guidance_quarters='8');
parameters beta kappa phi_pi phi_x smoothing rbar rho rho_u chance;
beta = 0.99; kappa = 0.03; phi_pi = 1.5; phi_x = 0.25; smoothing = 0.5;
rbar = 0.5; rho = 0.85; rho_u = 0.3; chance = 0.25;
model;
    x = x(+1) - 0.5*(i - pi(+1) - rn);
    pi = beta*pi(+1) + kappa*x + u;
    i = max(0, smoothing*i(-1) + (1 - smoothing)*(rbar + phi_pi*pi + phi_x*x) + e_r);
    rn = (1 - rho)*rbar + rho*rn(-1) + e;
    u = rho_u*u(-1) + e_u;
    liftoff = e_guidance;
end;
initval; i = rbar; rn = rbar; end;
varobs x pi i liftoff;
shocks;
    var e; stderr 0.25; var e_u; stderr 0.08; var e_r; stderr 0.1;
    var x; stderr 0.5; var pi; stderr 0.1; var liftoff; stderr 0.7;
end;
