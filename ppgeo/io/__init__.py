"""Reading field data as it comes, and writing files whole."""
