"""From a fitted map to decisions: where to go, and how much is left to find."""
