"""Is the intensity some function of the covariates, or that of a fitted model?"""
