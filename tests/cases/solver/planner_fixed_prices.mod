// Commitment with the bound when prices never change: the planner minimises the squared gap.
var x i rn m; varexo e;
parameters beta rho sig ibar;
beta = 0.99; rho = 0.8; sig = 0.3; ibar = 0.75;
model;
 x = x(+1) - (i - rn);
 x + m - m(-1)/beta = 0;
 min(m, i + ibar) = 0;
 rn = rho*rn(-1) + sig*e;
end;
shocks; var e; stderr 1; end;
