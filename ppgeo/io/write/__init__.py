"""Results as the content of files, and putting those in place."""
