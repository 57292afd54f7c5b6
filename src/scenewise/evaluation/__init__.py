"""Scoring models: metrics, the noise benchmark, cross-validation and baselines."""
