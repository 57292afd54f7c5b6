"""Heads that are cheap enough to run on every pixel. Their scores estimate the classes' probabilities."""
