"""Carry out the commands of a Dynare .mod file in order, and report their results."""

from zlbest.modfile.running import FileRun, attempt_file, run_file

__all__ = ["FileRun", "attempt_file", "run_file"]
