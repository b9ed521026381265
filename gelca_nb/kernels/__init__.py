"""Numba kernels: plain SI arrays in and out, no xarray and no files."""
