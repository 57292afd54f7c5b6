"""Carrying a model to another sensor or region."""
