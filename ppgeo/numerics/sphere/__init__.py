"""The same building blocks on the globe."""
