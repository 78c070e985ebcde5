// Time Dynare's likelihood of as2013 at the file's parameters. The macro variables `order`,
// `particles` and `repeats` come from the command line.
@#include "as2013.mod"

estimated_params_init(use_calibration);
end;

@#if order == 1
estimation(datafile='observed.mat', mode_compute=0, mh_replic=0, plot_priors=0, nograph);
likelihood = @dsge_likelihood;
@#else
// Without a mode, Dynare 5.3 stops while printing its table, after it has set everything up.
try
estimation(datafile='observed.mat', mode_compute=0, mh_replic=0, plot_priors=0, nograph, order=2,
           number_of_particles=@{particles}, nonlinear_filter_initialization=2);
end_try_catch
likelihood = @non_linear_dsge_likelihood;
@#endif

verbatim;
point = get_all_parameters(estim_params_, M_);
limits = prior_bounds(bayestopt_, 0);
prior = priordens(point, bayestopt_.pshape, bayestopt_.p6, bayestopt_.p7, bayestopt_.p3, bayestopt_.p4);
options_.qz_criterium = 1 - 1e-6;
% The particle filter resets its seed at each call, which would hide its variance.
mkdir('reseed');
file = fopen('reseed/set_dynare_seed.m', 'w');
fprintf(file, 'function set_dynare_seed(varargin)\nglobal turn\nrandn("state", turn); rand("state", turn);\nend\n');
fclose(file);
addpath('reseed');
global turn
runs = zeros(@{repeats}, 2);
for k = 1:@{repeats}
    turn = k;
    began = tic;
    cost = likelihood(point, dataset_, dataset_info, options_, M_, estim_params_, bayestopt_, limits, oo_);
    runs(k, :) = [toc(began), -cost - prior];
end
dlmwrite('answer.csv', runs, 'precision', 12);
end;
