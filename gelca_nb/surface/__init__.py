"""The surface at 30″: sparse patterns, the land mask and land cover."""
