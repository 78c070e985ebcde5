"""An announced plan before a global solution, by backward induction in projection's basis."""
