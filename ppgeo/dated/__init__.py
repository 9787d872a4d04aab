"""Analyses that need dates: the course of time, where it changes, and groups of records."""
