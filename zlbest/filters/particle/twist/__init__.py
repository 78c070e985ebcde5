"""The twist: an approximate likelihood of the data still to come, given the state."""
