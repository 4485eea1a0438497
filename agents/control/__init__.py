"""A compiled scheduler for the control action: the rule `tuned`, and the networks that `learned` adds to it."""
