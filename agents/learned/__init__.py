"""Trained policies: the set network, saving and loading, and the shipped weights."""
