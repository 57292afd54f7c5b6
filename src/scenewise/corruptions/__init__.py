"""Noise kinds and levels, and the repair of damaged pixels."""
