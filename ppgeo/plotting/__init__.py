"""Figures from plain arrays. Imported only when something is drawn."""
