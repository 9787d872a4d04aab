"""Units, the working CRS, windows, the checked pattern, grids and surfaces."""
