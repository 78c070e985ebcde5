// Conditional forecasts from histval: two variables with gaps, listed out of order. First a
// controlled shock has no variance, and then one is correlated with a free shock.
var y pi i d u;
varexo e_d e_u e_i e_pi;
parameters beta kappa rho;
beta = 0.99; kappa = 0.1; rho = 0.7;
model;
    y = 0.5*y(+1) + 0.5*y(-1) - 0.3*(i - pi(+1) - 1) + d;
    pi - 0.5 = beta*0.7*(pi(+1) - 0.5) + 0.3*(pi(-1) - 0.5) + kappa*y + u + e_pi;
    i = rho*i(-1) + (1 - rho)*(1.5 + 1.5*(pi - 0.5) + 0.25*y) + e_i;
    d = 0.8*d(-1) + e_d;
    u = 0.4*u(-1) + e_u;
end;
initval; pi = 0.5; i = 1.5; end;
steady;
shocks;
    var e_d; stderr 0.1; var e_u; stderr 0.08; var e_i; stderr 0.15;
end;
stoch_simul(order=1, irf=0, nomoments);
histval; y(0) = -1; pi(0) = 0.2; i(0) = 0.9; d(0) = -0.1; end;

conditional_forecast_paths;
    var i; periods 1:2 4; values 0.75 (rho + 0.5);
    var pi; periods 2 3; values 0.4, 0.6;
end;
rho = 0.75;
conditional_forecast(parameter_set=calibration, controlled_varexo=(e_pi, e_i), periods=6,
                     replic=20000, conf_sig=0.9);
plot_conditional_forecast(periods=5) y i;

shocks; var e_pi; stderr 0.2; corr e_d, e_u = -0.3; corr e_d, e_i = 0.4; end;
conditional_forecast(parameter_set=calibration, controlled_varexo=(e_pi, e_i), periods=6,
                     replic=20000, conf_sig=0.9);
