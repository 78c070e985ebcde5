function dynare_batch(jobs, seconds)
% Run the drivers that Dynare's preprocessor wrote. A row of `jobs` is a folder and a model's name.
% Octave starts once. Each model runs in a fork, since files clear variables and set globals.
for k = 1:rows(jobs)
    child = fork();
    if child == 0
        cd(jobs{k, 1}); addpath(pwd);
        try
            evalin('base', [jobs{k, 2} '.driver']);
        catch problem
            file = fopen('failure.txt', 'w'); fputs(file, problem.message); fclose(file);
        end
        kill(getpid(), 9);
    end
    started = tic;
    while waitpid(child, WNOHANG) == 0
        if toc(started) > seconds, kill(child, 9); end
        pause(0.1);
    end
end
end
