function dynare_answer(stage)
% Write what Dynare has found so far to answer.json, and leave Octave.
% `stage` is 'foresight' or 'occbin' after such a simulation, and 'model' otherwise.
global M_ options_ oo_
count = M_.orig_endo_nbr;
answer.variables = M_.endo_names(1:count);
if strcmp(stage, 'foresight')
    answer.converged = logical(oo_.deterministic_simulation.status);
    answer.path = oo_.endo_simul(1:count, M_.maximum_lag + (1:options_.periods))(:);
elseif strcmp(stage, 'occbin')
    answer.converged = true;
    answer.path = oo_.occbin.simul.piecewise(:, 1:count)'(:);
else
    try
        options_.order = 1; options_.k_order_solver = false; options_.loglinear = false;
        options_.qz_criterium = 1 + 1e-6; options_.ar = 0; options_.noprint = false;
        options_.hp_filter = 0; options_.bandpass.indicator = false;
        oo_.dr = set_state_space(oo_.dr, M_, options_);
        [dr, info, M_, oo_] = resol(0, M_, options_, oo_);
        if info(1), print_info(info, false, options_); end
        rows = dr.inv_order_var(1:count);
        answer.steady_state = dr.ys(1:count);
        response = dr.ghu;
        variance = zeros(count, 1);
        for quarter = 1:12
            variance += sum((response(rows, :) * M_.Sigma_e) .* response(rows, :), 2);
            response = dr.ghx * response(M_.nstatic + (1:M_.nspred), :);
        end
        answer.forecast_sd = sqrt(max(variance, 0));
        moments = th_autocovariances(dr, (1:count)', M_, options_, true);
        answer.sd = sqrt(abs(diag(moments{1})));
    catch problem
        answer.failure = strtrim(problem.message);
    end
end
answer.parameter_names = M_.param_names;
answer.parameters = real(M_.params);
file = fopen('answer.json', 'w');
fputs(file, jsonencode(structfun(@tidy, answer, 'UniformOutput', false)));
fclose(file);
kill(getpid(), 9);
end

function value = tidy(value)
% As text, since jsonencode rounds small numbers to zero.
if isnumeric(value), value = sprintf('%.17g ', real(full(value))); end
end
