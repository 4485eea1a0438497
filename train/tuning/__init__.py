"""Tuning a rule's constants, or the networks that correct it, on training episodes."""
