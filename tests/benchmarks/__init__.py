"""Benchmarks. Each is a command: python -m tests.benchmarks.NAME."""
