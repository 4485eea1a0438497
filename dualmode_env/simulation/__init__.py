"""The one simulation: a batch of environments, its state, and the compiled slot with a file for each stage."""
