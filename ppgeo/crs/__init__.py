"""Coordinate reference systems, which both the readers of files and the analyses need."""
