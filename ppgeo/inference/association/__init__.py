"""Do the covariates matter at all?"""
