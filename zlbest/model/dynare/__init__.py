"""The reader of Dynare's model files."""
