function dynare_batch(jobs, seconds)
% Run the drivers that Dynare's preprocessor wrote. A row of `jobs` is a folder and a model's name.
% Each model runs in a fork, since files clear variables and set globals. The first runs here, so
% that the forks find Dynare's functions already parsed.
warning('off', 'all');
attempt(jobs{1, :});
evalin('base', 'clear -global; clear -variables');
for k = 2:rows(jobs)
    child = fork();
    if child == 0
        attempt(jobs{k, :});
        kill(getpid(), 9);
    end
    started = tic;
    while waitpid(child, WNOHANG) == 0
        if toc(started) > seconds, kill(child, 9); end
        builtin('pause', 0.02);
    end
end
end

function attempt(folder, name)
cd(folder);
try
    evalin('base', [name '.driver']);
    outcome = '';
catch problem
    outcome = problem.message;
end
file = fopen([folder '/outcome.txt'], 'w'); fputs(file, outcome); fclose(file);
end
