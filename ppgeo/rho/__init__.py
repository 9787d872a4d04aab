"""rho, the intensity as a function of covariates, and the ranking of layers by it."""
