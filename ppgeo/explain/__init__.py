"""Whether covariates explain where events are."""
