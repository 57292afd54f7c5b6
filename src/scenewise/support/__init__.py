"""Errors, notices, safe writing and other plumbing that every layer uses."""
