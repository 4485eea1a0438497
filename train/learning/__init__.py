"""The parts of `train.sb3`: recipes, checkpoints and the training loop."""
