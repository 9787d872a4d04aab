"""`intensity_model` as users meet it. A folder of that name would hide the function."""
