"""Find the posterior's modes, and the proposals that suit them."""
