"""Raster in, land-cover map out."""
