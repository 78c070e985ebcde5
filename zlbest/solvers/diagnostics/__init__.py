"""How accurate a solution is."""
