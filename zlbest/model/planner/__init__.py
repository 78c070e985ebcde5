"""A planner's problem, as another model: its first-order conditions are equations."""
