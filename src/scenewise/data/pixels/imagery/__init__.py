"""Imagery of any size, in one file or many, read a window at a time."""
