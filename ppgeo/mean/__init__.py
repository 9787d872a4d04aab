"""How many events there are per unit area, and how sure that is."""
