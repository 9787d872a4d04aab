"""Known intensities on the two sample windows, to draw patterns from."""

from functools import cache

import geopandas as gpd
import numpy as np

import ppgeo
from ppgeo.covariates.base import Field

# Where the paper's band crosses Murchison, in km.
MURCHISON_BAND = 517.69, 6900.61


class Remembered(Field):
    """A covariate that keeps its values at the cells, which are the same for every pattern."""

    def __init__(self, covariate):
        super().__init__(covariate.name, covariate.crs, value_unit=covariate.value_unit("km"))
        self.covariate, self.known = covariate, {}

    def raw_lookup(self, window):
        def values_at(places):
            # One memory for the cells, and one for the places that check them.
            if len(places) < 10_000:
                return self.covariate.lookup(window)(places)
            before, values = self.known.get(tuple(places[0]), (np.empty((0, 2)), np.empty(0)))
            shared = min(len(places), len(before))
            same = np.append((places[:shared] == before[:shared]).all(axis=1), False).argmin()
            fresh = self.covariate.lookup(window)(places[same:]) if same < len(places) else []
            self.known[tuple(places[0])] = places, np.append(values[:same], fresh)
            return self.known[tuple(places[0])][1]

        return values_at


class Design:
    """A null intensity, known exactly at a million uniform places."""

    def __init__(self, window, covariate, rho, centre):
        self.window, self.covariate, self.centre = window, covariate, centre
        self.area = window.area.sum() / 1e6
        self.cell_size = np.sqrt(self.area / 31_000)
        places = ppgeo.processes.Poisson(1e6 / self.area).sample(window, rng=0)
        self.km = places.get_coordinates().to_numpy() / 1000
        covariates = covariate if isinstance(covariate, list) else [covariate]
        self.weights = np.nan_to_num(rho(*(each.sample(places).to_numpy() for each in covariates)))
        self._cumulative, self.remembered = {}, [Remembered(each) for each in covariates]

    def band(self, width):
        x, y = (self.km - self.centre).T
        return np.exp(-((x - y) ** 2) / (2 * width**2))

    def draw(self, rng, expected, width=np.inf):
        if width not in self._cumulative:
            self._cumulative[width] = np.cumsum(self.weights * self.band(width))
        cumulative = self._cumulative[width]
        rows = np.searchsorted(cumulative, rng.random(rng.poisson(expected)) * cumulative[-1])
        return self.layer(rows, rng)

    def layer(self, rows, rng):
        # A metre of jitter keeps a place that is drawn twice from being a repeated location.
        x, y = (self.km[rows] * 1000 + rng.uniform(-1, 1, (len(rows), 2))).T
        return gpd.GeoDataFrame(geometry=gpd.points_from_xy(x, y), crs=self.window.crs)

    def test(self, points, rng, **options):
        options = {"n_resamples": 99, "n_jobs": 1, "cell_size": self.cell_size, **options}
        return ppgeo.covariate_test(points, self.window, self.remembered, rng=rng, **options)


@cache
def design(name):
    if name == "wildfire":
        data = ppgeo.datasets.clm_fires()
        fires = data.fires.query("cause == 'lightning' and date >= '2004-01-01'")
        fit = ppgeo.covariate_intensity(fires, data.window, data.elevation)
        centre = data.window.centroid.get_coordinates().to_numpy()[0] / 1000
        return Design(data.window, data.elevation, _tabulated(fit), centre)
    data = ppgeo.datasets.murchison()
    faults = ppgeo.distance_to(data.faults)
    town = ppgeo.distance_to(gpd.GeoSeries.from_xy([600_000], [7_000_000], crs=data.window.crs))
    fitted = _tabulated(ppgeo.covariate_intensity(data.gold, data.window, faults))
    covariate, rho = {
        "rough": (faults, fitted),
        "smooth": (town, lambda far: np.exp(-far / 100)),
        "pair": ([faults, town], lambda near, far: fitted(near) * np.exp(-far / 100)),
    }[name]
    return Design(data.window, covariate, rho, MURCHISON_BAND)


def _tabulated(fit):
    return lambda z: np.interp(z, fit.curve["z"], fit.curve["rho"])


@cache
def clustered(width=np.inf):
    """Thomas clusters on Murchison: 255 events, falling off from the faults, within a band."""
    data = ppgeo.datasets.murchison()
    grid = ppgeo.kernel_intensity(data.gold, data.window, bandwidth=50, cell_size=0.25)
    row, column = np.indices(grid.values.shape).reshape(2, -1) + 0.5
    x, y = grid.transform.c + 250 * column, grid.transform.f - 250 * row
    near = ppgeo.distance_to(data.faults).sample(gpd.GeoSeries.from_xy(x, y, crs=grid.crs))
    across = x / 1000 - MURCHISON_BAND[0] - (y / 1000 - MURCHISON_BAND[1])
    values = np.exp(-0.26 * near.to_numpy() - across**2 / (2 * width**2)).reshape(grid.values.shape)
    values *= 255 / (values * grid.cell_areas).sum()
    surface = ppgeo.Surface(values, grid.transform, grid.crs)
    return ppgeo.processes.Thomas(surface, surface.integral() / surface.area / 0.0012, 5)
