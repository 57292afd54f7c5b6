"""Decoding: a file in, raw values and tags out."""
