"""Pixels in, features out: the extraction loop, its cache, and four families of features."""
