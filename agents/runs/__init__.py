"""A run folder as an agent: how its model or rule is described, stored and played."""
