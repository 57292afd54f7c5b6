"""Hand-made descriptions of patches and of whole scenes."""
