"""What people are told in advance, for every method that can take it."""
