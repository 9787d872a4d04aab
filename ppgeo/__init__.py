"""How many events there are per km², where they concentrate, and whether a covariate explains them.

Examples
--------
>>> import ppgeo
>>> data = ppgeo.datasets.murchison()
>>> fit = ppgeo.covariate_intensity(data.gold, data.window, ppgeo.distance_to(data.faults))
>>> round(fit.surface.integral())
255
"""

import lazy_loader

from ppgeo import errors, version  # noqa: F401

# __init__.pyi lists the public names. They load on first use, so that `ppgeo --help` does not wait
# for GDAL and SciPy.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
