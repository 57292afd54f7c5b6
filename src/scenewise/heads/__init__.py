"""Features in, class scores out."""
