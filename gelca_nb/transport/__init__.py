"""Particles, the grid model, and the coupler that joins them."""
