"""The bandwidths of the paper's estimator, against the best fixed one."""

from functools import cache

import numpy as np

import ppgeo
from tests.studies.common import main, print_table, replicate
from tests.studies.designs import design

FACTORS = 2 ** np.arange(-1.5, 2.1, 0.5)


@cache
def ground(name):
    """The covariate and the true density at 5,000 uniform places."""
    setting = design(name)
    places = setting.layer(np.arange(5000), np.random.default_rng(0))
    return setting.covariate.sample(places).to_numpy(), setting.weights[
        :5000
    ] / setting.weights.mean()


def errors(rng, name, expected, typical):
    setting, (z, density) = design(name), ground(name)
    layers = setting.draw(rng, expected), setting.window, setting.remembered
    results = []
    for bandwidth in ("bootstrap", "rule", *(typical * FACTORS)):
        fit = ppgeo.covariate_intensity(*layers, bandwidth=bandwidth, cell_size=setting.cell_size)
        gaps = fit.rho(z) * fit.area / fit.n_points - density
        results.append((fit.bandwidth, np.nanmean(gaps**2)))
    return results


def selectors(count):
    def rows():
        for name, typical in (("rough", 0.7), ("smooth", 15), ("wildfire", 60)):
            for expected in (100, 500):
                sizes, losses = replicate(errors, count(50), name, expected, typical).mean(axis=0).T
                best = 2 + losses[2:].argmin()
                chosen = (f"{sizes[i]:.3g}; {losses[i] / losses[best]:.2f}" for i in (0, 1))
                yield name, expected, f"{sizes[best]:.3g}", *chosen

    title = "Mean bandwidth; integrated squared error over that of the best fixed one"
    print_table(title, ("covariate", "events", "best fixed", "bootstrap", "rule"), rows())


if __name__ == "__main__":
    main(__doc__, selectors=selectors)
