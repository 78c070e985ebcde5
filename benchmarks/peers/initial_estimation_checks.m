function results = initial_estimation_checks(objective, point, data, info, model, estimated, options, priors, limits, results)
% Stands in for Dynare's function of this name: it times the likelihood, and then leaves Octave.
prior = priordens(point, priors.pshape, priors.p6, priors.p7, priors.p3, priors.p4);
runs = zeros(str2double(getenv('REPEATS')), 2);
for k = 1:rows(runs)
    began = tic;
    [cost, failure] = feval(objective, point, data, info, options, model, estimated, priors, limits, results);
    runs(k, :) = [toc(began), -cost - prior];
    if failure(1)
        error('the likelihood failed with code %d', failure(1));
    end
end
dlmwrite('answer.csv', runs, 'precision', 14);
kill(getpid(), 9);
end
