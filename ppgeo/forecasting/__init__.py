"""Forecasts, and the scoring of maps on later events."""
