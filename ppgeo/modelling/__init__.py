"""`intensity_model` as users meet it: its input, its tables, its predictions and its file."""
