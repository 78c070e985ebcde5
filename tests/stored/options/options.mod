var y; varexo e; parameters rho ybar;
rho = 0.8; ybar = 2;
model; log(y) = (1-rho)*log(ybar) + rho*log(y(-1)) + e; end;
initval; y = 2; end;
shocks; var e; stderr 0.05; var y; stderr 0.02; end;
varobs y;
estimated_params; rho, beta_pdf, 0.7, 0.1; end;
estimation(datafile=y, loglinear, presample=3, prefilter=1);
