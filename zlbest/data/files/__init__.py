"""Readers of users' data files: CSV, Excel, Stata and MATLAB."""
