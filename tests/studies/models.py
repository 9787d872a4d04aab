"""Each model's simulated counts and pairs against its theory, in a square and a holed polygon."""

from functools import cache

import numpy as np
import shapely
from scipy.spatial.distance import pdist

from ppgeo import processes
from tests.studies.common import main, print_table, replicate

MODELS = {
    "Poisson": processes.Poisson(100),
    "Thomas": processes.Thomas(100, 4, 0.03),
    "Matérn cluster": processes.MaternCluster(100, 4, 0.06),
    "log-Gaussian Cox": processes.LogGaussianCox(100, 0.7, 0.04),
    "log-Gaussian Cox, smooth": processes.LogGaussianCox(100, 0.7, 0.02, 2),
    "Matérn hard core": processes.MaternHardCore(150, 0.05),
    "Gibbs hard core": processes.GibbsHardCore(200, 0.05),
    "determinantal, compact": processes.Determinantal(80, 0.14),
    "determinantal, Gaussian": processes.Determinantal(80, 0.06, "gaussian"),
}
WINDOWS = {
    "square": shapely.box(0, 0, 1, 1),
    "holed": shapely.Polygon([(0, 0), (1.3, 0.1), (0.8, 0.6), (1.1, 1.2), (0.1, 1)])
    - shapely.Point(0.45, 0.5).buffer(0.2, 4),
}
RINGS = np.array([0, 0.025, 0.05, 0.075, 0.1, 0.2])


@cache
def shared_area(window):
    """At each distance, the window's mean overlap with a shifted copy."""
    polygon, distances = WINDOWS[window], np.linspace(0, 0.6, 61)
    directions = [np.array([np.cos(a), np.sin(a)]) for a in (np.arange(24) + 0.5) * np.pi / 24]
    return distances, [
        np.mean([(polygon & shapely.affinity.translate(polygon, *r * d)).area for d in directions])
        for r in distances
    ]


def theory(name, window):
    """The count's mean and variance, and the mean number of pairs in each ring."""
    model, r = MODELS[name], (np.arange(2400) + 0.5) / 4000
    by_chance = model.intensity**2 * 2 * np.pi * r * np.interp(r, *shared_area(window)) / 4000
    mean, g = model.intensity * WINDOWS[window].area, model.pair_correlation(r)
    return mean, mean + by_chance @ (g - 1), np.histogram(r, RINGS, weights=by_chance * g)[0] / 2


def counts(rng, name, window):
    xy = MODELS[name].sample(WINDOWS[window], rng=rng).get_coordinates().to_numpy()
    return len(xy), *np.histogram(pdist(xy), RINGS)[0]


def gaps(name, window, patterns):
    """Simulated less theory, in standard errors: of the mean, the variance, and each ring."""
    runs, (mean, variance, pairs) = replicate(counts, patterns, name, window), theory(name, window)
    runs = np.column_stack([runs[:, 0], (runs[:, 0] - mean) ** 2, runs[:, 1:]])
    errors = np.maximum(runs.std(axis=0, ddof=1), 1e-9) / np.sqrt(patterns)
    return (runs.mean(axis=0) - [mean, variance, *pairs]) / errors


def moments(count):
    def rows():
        for name in MODELS:
            cells = []
            for window in WINDOWS:
                mean, variance, *pairs = gaps(name, window, count(1000))
                cells += [f"{gap:+.1f}" for gap in (mean, variance, max(pairs, key=abs))]
            yield name, *cells

    header = [f"{w}: {what}" for w in WINDOWS for what in ("mean", "variance", "worst ring")]
    print_table("Simulated less theory, in standard errors", ("model", *header), rows())


if __name__ == "__main__":
    main(__doc__, moments=moments)
