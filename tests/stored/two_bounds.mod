// A floor under the interest rate, and a limit on how far public investment may be cut.
var y pi r desired invest wanted k demand;
varexo e_d e_i;
parameters floor cut;
floor = -0.01;
cut = -0.004;

model;
    y = y(+1) - (r - pi(+1)) + demand + 0.3*(invest - invest(+1));
    pi = 0.99*pi(+1) + 0.05*(y - 0.3*k(-1));
    desired = 0.7*desired(-1) + 0.3*(2*pi + 0.25*y);
    r = max(desired, floor);
    wanted = 0.6*wanted(-1) + 0.1*y + e_i;
    invest = max(wanted, cut);
    k = 0.9*k(-1) + 0.1*invest;
    demand = 0.8*demand(-1) + e_d;
end;

shocks;
    var e_d; stderr 0.004;
    var e_i; stderr 0.002;
end;
