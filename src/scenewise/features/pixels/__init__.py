"""Features of every pixel, for maps with real outlines."""
