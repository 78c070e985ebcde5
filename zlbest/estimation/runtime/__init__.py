"""Where evaluations run, and the journal that keeps them through a crash."""
