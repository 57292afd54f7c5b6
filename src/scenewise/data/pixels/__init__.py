"""One image: its bands, its place on the ground, and the recipe that a model reads it by."""
