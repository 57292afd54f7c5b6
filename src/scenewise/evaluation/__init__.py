"""Metrics, the noise benchmark, cross-validation, reports and tracking."""
