"""Seeded simulation studies. Each module is a command: python -m tests.studies.NAME."""
