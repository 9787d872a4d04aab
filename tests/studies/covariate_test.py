"""Level and power of the covariate tests, after Table 3 of Borrajo and others."""

import numpy as np
import shapely

import ppgeo
from tests.studies.common import main, print_table, replicate
from tests.studies.designs import clustered, design

SIZES = 50, 100, 200, 500
WIDTHS = 10, 20, 40, 60
# Rejections for each expected count, at each width of the band and then under the null.
PUBLISHED = {
    50: (0.9584, 0.3858, 0.1048, 0.0636, 0.0490),
    100: (0.9926, 0.4774, 0.1049, 0.0680, 0.0496),
    200: (0.9998, 0.6404, 0.1136, 0.0610, 0.0504),
    500: (1.0000, 0.9376, 0.1727, 0.0633, 0.0492),
}


def rejects(rng, name, expected, width, statistic):
    """Whether the test rejects, whether the map shows a region, and whether clustering is named."""
    setting = design(name)
    result = setting.test(setting.draw(rng, expected, width), rng, statistic=statistic)
    return result.pvalue <= 0.05, len(result.regions) > 0, "cluster" in " ".join(result.notes)


def null_options(name):
    """A null, which may be followed by a cluster distance, as in "robust, 30 km"."""
    null, _, distance = name.partition(", ")
    return {"null": null, "cluster_distance": distance or None}


def rejects_clustered(rng, null, width):
    setting = design("rough")
    points = clustered(width).sample(setting.window, rng=rng)
    return setting.test(points, rng, **null_options(null)).pvalue <= 0.05


def rejects_with_duplicates(rng, share):
    """Loose clusters in the fires' window, with a share of the records entered twice."""
    setting = design("wildfire")
    points = ppgeo.processes.Thomas(500 / setting.area, 1, 5).sample(setting.window, rng=rng)
    points = points.iloc[np.repeat(points.index, 1 + (rng.random(len(points)) < share))]
    return setting.test(points, rng, null="thomas").pvalue <= 0.05


def rejects_unclustered(rng, null):
    setting = design("rough")
    return setting.test(setting.draw(rng, 255), rng, **null_options(null)).pvalue <= 0.05


def finds_hot_spot(rng, name):
    """The intensity is tripled in a disc, at a random event's place, that held 20 of 255 events."""
    setting = design(name)
    chances = setting.weights / setting.weights.sum()
    centre = setting.km[rng.choice(len(chances), p=chances)]
    distances = np.hypot(*(setting.km - centre).T)
    within = np.cumsum(np.bincount((distances * 10).astype(int), chances))
    radius = (np.searchsorted(within, 20 / 255) + 1) / 10
    means = 255 * chances * np.where(distances < radius, 3, 1)
    rows = rng.choice(len(means), rng.poisson(means.sum()), p=means / means.sum())
    regions = setting.test(setting.layer(rows, rng), rng).regions
    disc = shapely.Point(centre * 1000).buffer(radius * 1000)
    return regions[regions["kind"] == "excess"].intersects(disc).any()


def associates(rng, name, cluster_size, null):
    setting = design(name)
    model = ppgeo.processes.Poisson(255 / setting.area)
    if cluster_size:
        model = ppgeo.processes.Thomas(model.intensity, cluster_size, 5)
    options = {"null": null, "n_resamples": 99, "n_jobs": 1, "cell_size": setting.cell_size}
    points = model.sample(setting.window, rng=rng)
    return (
        ppgeo.association_test(
            points, setting.window, setting.remembered, rng=rng, **options
        ).pvalue
        <= 0.05
    )


def level(count):
    def rows():
        for statistic in ("matched", "classic"):
            for name in ("rough", "smooth", "pair", "wildfire"):
                patterns = count(
                    200 if statistic == "classic" else 500 if name == "wildfire" else 1000
                )
                rates = [
                    replicate(rejects, patterns, name, m, np.inf, statistic).mean(0) for m in SIZES
                ]
                others = np.max(rates, axis=0)[1:]
                yield name, statistic, *(f"{x:.1%}" for x in (*np.array(rates)[:, 0], *others))
        yield "paper", "classic", *(f"{PUBLISHED[m][-1]:.1%}" for m in SIZES), "", ""

    header = (
        "covariate",
        "statistic",
        *map(str, SIZES),
        "any region, at most",
        "clustering named, at most",
    )
    print_table("Level, by expected count", header, rows())


def power(count):
    def rows():
        for m in SIZES:
            for width, published in zip(WIDTHS, PUBLISHED[m], strict=False):
                rates = (
                    replicate(rejects, count(patterns), name, m, width, statistic)[:, 0].mean()
                    for name, patterns in (("rough", 200), ("wildfire", 50))
                    for statistic in ("matched", "classic")
                )
                yield m, width, *(f"{rate:.0%}" for rate in (published, *rates))

    header = (
        "events",
        "d (km)",
        "paper",
        "gold, matched",
        "gold, classic",
        "fire, matched",
        "fire, classic",
    )
    print_table("Power against the band", header, rows())


def clusters(count):
    def rows():
        for null, patterns in (
            ("robust", 200),
            ("robust, 30 km", 200),
            ("thomas", 1000),
            ("poisson", 200),
            ("matern_cluster", 200),
            ("lgcp", 200),
        ):
            size = replicate(rejects_clustered, count(patterns), null, np.inf).mean()
            found = replicate(rejects_clustered, count(200), null, 40).mean()
            plain = replicate(rejects_unclustered, count(200), null).mean()
            yield null, count(patterns), f"{size:.1%}", f"{found:.0%}", f"{plain:.1%}"

    header = "null", "patterns", "level", "power, d = 40 km", "level without clusters"
    print_table("Thomas clusters", header, rows())


def duplicates(count):
    shares = 0, 0.1, 0.5
    rates = [f"{replicate(rejects_with_duplicates, count(200), s).mean():.1%}" for s in shares]
    print_table("Level of null='thomas', by the share entered twice", [*map(str, shares)], [rates])


def hot_spot(count):
    rows = (
        (name, f"{replicate(finds_hot_spot, count(200), name).mean():.0%}")
        for name in ("rough", "smooth")
    )
    print_table("A planted hot spot", ("covariate", "found"), rows)


def association(count):
    rows = (
        (
            name,
            size,
            *(
                f"{replicate(associates, count(many), name, size, null).mean():.1%}"
                for null, many in (("thomas", 400), ("poisson", 100))
            ),
        )
        for name in ("rough", "smooth")
        for size in (0, 1.6, 5)
    )
    print_table(
        "Level of the association test", ("covariate", "cluster size", "thomas", "poisson"), rows
    )


def murchison(count):
    data = ppgeo.datasets.murchison()
    layers = data.gold, data.window, ppgeo.distance_to(data.faults)

    def test(**options):
        return ppgeo.covariate_test(*layers, n_resamples=count(499), rng=1, n_jobs=1, **options)

    settings = {"statistic": "classic"}, {}, {"null": "thomas"}, {"null": "lgcp"}
    rows = (
        (h, *(f"{test(bandwidth=h, **s).pvalue:.3f}" for s in settings))
        for h in ("plugin", 10, 25, 50, 80, 200)
    )
    header = "bandwidth (km)", "classic", "matched", "matched, thomas", "matched, lgcp"
    print_table("Murchison p-values", header, rows)
    pilots = [0.3, 0.4, 0.5, 0.55, 0.6, 0.65, 0.7]
    options = {
        "statistic": "classic",
        "boundary": "none",
        "covariate_bandwidth": 0.52,
        "pilot_bandwidth": pilots,
    }
    rows = [
        (h, *test(bandwidth=h, **options).pilots["pvalue"].round(3)) for h in ("plugin", 80, 200)
    ]
    rows.append(("paper", 0.938, 0.894, 0.804, 0.766, 0.702, 0.646, 0.602))
    print_table(
        "The paper's Table 1, by pilot bandwidth (km)", ("bandwidth (km)", *map(str, pilots)), rows
    )


if __name__ == "__main__":
    main(
        __doc__,
        level=level,
        power=power,
        clusters=clusters,
        duplicates=duplicates,
        hot_spot=hot_spot,
        association=association,
        murchison=murchison,
    )
