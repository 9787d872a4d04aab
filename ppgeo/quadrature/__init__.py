"""The window as rows of a sum, and what can be done with any model that is fitted on them."""
