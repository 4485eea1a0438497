"""The parts of `train.sweep`: a file becomes a grid of tasks, which run here or on a cluster and end in one report."""
