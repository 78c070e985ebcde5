// Discretion with an endogenous state, under the risk of the bound. Quarterly percent.
var x pi i rn;
varexo e;
parameters beta sigma kappa weight rbar rho omega;
beta = 0.99; sigma = 1; kappa = 0.2; weight = 0.5; rbar = 0.75; rho = 0.3; omega = 0.4;
model;
    x = x(+1) - sigma*(i - pi(+1) - rn);
    pi = omega*pi(-1) + beta*(1 - omega)*pi(+1) + kappa*x;
    rn = (1 - rho)*rbar + rho*rn(-1) + e;
end;
initval; i = rbar; rn = rbar; end;
planner_objective pi^2 + weight*x^2;
ramsey_constraints; i > 0; end;
shocks; var e; stderr 0.45; end;
discretionary_policy(planner_discount=beta, instruments=(i), irf=0);
