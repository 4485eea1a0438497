"""A compiled scheduler for the control action: the rule `tuned`, and small networks that may correct it."""
