"""What raw values mean: their unit, their stretch, their fill, and whether they suit a model."""
