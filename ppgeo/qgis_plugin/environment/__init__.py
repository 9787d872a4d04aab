"""ppgeo's own Python environment in the user's profile. Nothing in this folder needs QGIS."""
