"""Neural policies: the set policy, its features and its networks."""
