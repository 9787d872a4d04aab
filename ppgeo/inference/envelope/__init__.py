"""Are the events clustered, and does a model describe them?"""
