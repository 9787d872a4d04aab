"""The tests, their null hypotheses, and the regions where a model fails."""
