"""Which parts of a scene stand out."""
