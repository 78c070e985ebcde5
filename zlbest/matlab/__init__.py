"""The MATLAB that is only data: its grammar, its arithmetic and its files. Nothing is run."""
