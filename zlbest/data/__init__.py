"""Quarterly observables from the bundled snapshot, from FRED or from a user's files."""

from zlbest.data.for_model import model_data
from zlbest.data.loading import load_data
from zlbest.data.quarters import parse_quarter, select_sample

__all__ = ["load_data", "model_data", "parse_quarter", "select_sample"]
