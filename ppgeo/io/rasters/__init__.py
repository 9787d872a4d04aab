"""Rasters from files, open datasets and xarray."""
