"""Units, the working CRS, windows, the checked pattern and grids."""
