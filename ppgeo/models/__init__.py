"""Intensity from covariates: the quadrature, rho, and how well a model predicts."""
