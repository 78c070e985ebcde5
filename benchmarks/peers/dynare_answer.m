function dynare_answer(command)
% Add a line to answers.jsonl with what Dynare holds after `command`. Tables have a row a variable.
global M_ options_ oo_ likelihood_
count = M_.orig_endo_nbr;
answer.command = command;
answer.variables = M_.endo_names(1:count);
answer.shocks = M_.exo_names;
try
    switch command
        case 'steady'
            answer.steady_state = oo_.steady_state(1:count);
        case 'perfect_foresight_solver'
            if ~oo_.deterministic_simulation.status, error('no path'); end
            answer.path = oo_.endo_simul(1:count, M_.maximum_lag + (1:options_.periods));
        case 'occbin_solver'
            answer.path = oo_.occbin.simul.piecewise(:, 1:count)';
        case 'stoch_simul'
            answer = statistics(answer, M_, options_, oo_);
        case 'forecast'
            answer.variables = fieldnames(oo_.forecast.Mean);
            answer.mean = rows_of(oo_.forecast.Mean, answer.variables);
            answer.upper = rows_of(oo_.forecast.HPDsup, answer.variables);
        case 'conditional_forecast'
            found = oo_.conditional_forecast;
            conditioned = rows_of(found.cond.Mean, answer.variables);
            free = rows_of(found.uncond.Mean, answer.variables);
            answer.forecast = conditioned(:, 2:end);
            answer.unconditional = free(:, 2:end);
        case 'estimation'
            answer.log_likelihood = likelihood_;
        case 'calib_smoother'
            answer.variables = intersect(answer.variables, fieldnames(oo_.SmoothedVariables));
            answer.smoothed = rows_of(oo_.SmoothedVariables, answer.variables);
        case 'shock_decomposition'
            answer.parts = oo_.shock_decomposition(1:count, 1:end - 1, :);
    end
catch problem
    answer.failure = strtrim(problem.message);
end
file = fopen('answers.jsonl', 'a');
fputs(file, [jsonencode(structfun(@tidy, answer, 'UniformOutput', false)) "\n"]);
fclose(file);
end

function answer = statistics(answer, model, options, results)
% Those of the population, which a simulation of `periods` quarters only estimates.
count = model.orig_endo_nbr;
if options.linear || (options.order > 1 && model.hessian_eq_zero), options.order = 1; end
filtered = options.hp_filter || options.bandpass.indicator;
if options.one_sided_hp_filter || (options.periods && filtered && options.order > 1)
    error('no theoretical moments');
end
if options.order > 2, error('no theoretical moments are asked for at order 3'); end
options.pruning = options.order > 1 && (options.pruning || options.periods);
options.noprint = true; options.nocorr = false; options.nodecomposition = false;
if isempty(options.qz_criterium), options.qz_criterium = 1 + 1e-6; end
dr = results.dr;
results.autocorr = {};
results.variance_decomposition = []; results.conditional_variance_decomposition = [];
if options.pruning
    results = disp_th_moments_pruned_state_space(dr, model, options, (1:count)', results);
else
    results = disp_th_moments(dr, answer.variables, model, options, results);
end
answer.mean = results.mean;
answer.covariance = results.var;
if ~isempty(results.autocorr)
    answer.autocorrelation = cell2mat(cellfun(@diag, results.autocorr(:)', 'UniformOutput', false));
end
answer.variance_decomposition = results.variance_decomposition;
answer.conditional = 100 * results.conditional_variance_decomposition;
% With pruning, the response from rest is the mean effect over all histories.
options.pruning = true;
factor = chol(model.Sigma_e + 1e-14 * eye(model.exo_nbr))';
quarters = min(options.irf, 12);
answer.irf = zeros(count, quarters, model.exo_nbr);
for k = find(quarters * diag(model.Sigma_e)' > 0)
    shock = factor(:, k); scale = 1;
    if options.relative_irf
        shock = shock / factor(k, k) / 100 ^ (options.order > 1);
        scale = 100 ^ (options.order == 1);
    end
    run = @(e) simult_(model, options, dr.ys, dr, [e'; zeros(quarters - 1, model.exo_nbr)], options.order);
    change = run(shock) - run(0 * shock);
    answer.irf(:, :, k) = scale * change(1:count, end - quarters + 1:end);
end
end

function table = rows_of(series, names)
table = cell2mat(cellfun(@(name) series.(name)(:)', names(:), 'UniformOutput', false));
end

function value = tidy(value)
% As text, since jsonencode rounds small numbers to zero.
if isnumeric(value)
    value = struct('shape', size(value), 'numbers', sprintf('%.12g ', real(full(value))));
end
end
