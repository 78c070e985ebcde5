"""A sampled posterior: its summaries, checks, figures and file."""
