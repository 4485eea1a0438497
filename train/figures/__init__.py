"""The paper's experiments as pictures and numbers; run `python -m train.figures`."""
