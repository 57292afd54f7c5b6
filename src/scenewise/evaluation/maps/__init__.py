"""How right a map is, and the areas that follow from a reference sample (Olofsson et al. 2014)."""
