"""The compiled rule `tuned`, its constants, and the networks that `train.tune --networks` adds to it."""
