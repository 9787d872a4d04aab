"""Where events concentrate: intensity surfaces and their bandwidths."""
