"""Labelled scenes: folders, manifests, splits and the DataModule."""
