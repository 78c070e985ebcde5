// A government that cannot commit taxes income to pay for public goods. Capital lasts one period.
var k c g tax y z;
varexo e;
parameters alpha beta gamma rho;
alpha = 0.36; beta = 0.96; gamma = 0.3; rho = 0.8;
model;
    1/c = beta*(1 - tax(+1))*alpha*y(+1)/(k*c(+1));
    y = exp(z)*k(-1)^alpha;
    g = tax*y;
    k = y - c - g;
    z = rho*z(-1) + e;
end;
initval; k = 0.15; y = 0.5; g = 0.08; c = 0.27; tax = 0.16; end;
planner_objective log(c) + gamma*log(g);
shocks; var e; stderr 0.03; end;
discretionary_policy(planner_discount=beta, instruments=(tax), irf=0);
