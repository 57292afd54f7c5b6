"""Bags of visual words: codebooks, and histograms of their words."""
