"""The variance estimators on the models of Prokešová (2011), and the coverage of our intervals."""

import numpy as np

import ppgeo
from ppgeo.processes import MaternCluster, MaternHardCore, Poisson, Thomas, add_outliers
from tests.studies import median_models, narrow_windows
from tests.studies.common import main, print_table, replicate

WINDOW = -20, -20, 20, 20
MODELS = {
    "Poisson": Poisson(1),
    "Matérn cluster, 0.5": MaternCluster(1, 5, 0.5),
    "Matérn cluster, 1": MaternCluster(1, 5, 1),
    "Thomas, variance 0.5": Thomas(1, 5, 0.5**0.5),
    "Thomas, variance 1": Thomas(1, 5, 1),
    "Matérn hard core": MaternHardCore(1, 0.5),
}
BANDWIDTHS = {
    "kernel": (0.5, 1, 2, 3, 4),
    "product_density": (0.5, 1, 2, 3, 4),
    "subsampling": (2, 4, 8, 12, 16),
}


def covers(result, truth):
    return result.interval[0] <= truth <= result.interval[1]


def coverages(rng, name):
    model = MODELS[name]
    points = model.sample(WINDOW, rng=rng)
    mean, median = (
        ppgeo.mean_intensity(points, WINDOW),
        ppgeo.median_intensity(points, WINDOW, rng=rng),
    )
    plain = ppgeo.mean_intensity(points, WINDOW, variance="poisson")
    return *(covers(each, model.intensity) for each in (mean, median, plain)), median.disagrees


def variances(rng, name):
    points = MODELS[name].sample(WINDOW, rng=rng)
    return [
        [
            ppgeo.asymptotic_variance(points, WINDOW, method=method, bandwidth=b).estimate
            for b in ("auto", *sizes)
        ]
        for method, sizes in BANDWIDTHS.items()
    ]


def with_outliers(rng, name):
    """The errors of mean and median, whether the median's interval covers, and both its widths."""
    model, window = median_models.MODELS[name], median_models.square(2)
    clean = model.sample(window, rng=rng)
    before = ppgeo.median_intensity(clean, window, rng=rng)
    after = ppgeo.median_intensity(add_outliers(clean, window, share=0.1, rng=rng), window, rng=rng)
    errors = after.mean - model.intensity, after.estimate - model.intensity
    return *errors, covers(after, model.intensity), np.ptp(after.interval), np.ptp(before.interval)


def narrow_coverages(rng, name, scale):
    window = narrow_windows.WINDOWS[name]
    points, truth = narrow_windows.events(rng, window, scale=scale), 500 / window.area
    mean = ppgeo.mean_intensity(points, window)
    return covers(mean, truth), covers(ppgeo.median_intensity(points, window, rng=rng), truth)


def narrow(count):
    def cell(name, scale):
        runs = replicate(narrow_coverages, count(300), name, scale)
        return " / ".join(f"{share:.0%}" for share in runs.mean(axis=0))

    rows = ([name, *(cell(name, s) for s in (0, 0.1, 0.5))] for name in narrow_windows.WINDOWS)
    header = "window", "independent", "clusters of 100 m", "clusters of 500 m"
    print_table("Coverage of 95% intervals in narrow windows: mean / median", header, rows)


def outlier_summary(runs):
    mean_error, median_error = (runs[:, :2] ** 2).mean(axis=0)
    return 1 - median_error / mean_error, runs[:, 2].mean(), runs[:, 3].mean() / runs[:, 4].mean()


def coverage(count):
    rows = (
        (name, *(f"{x:.1%}" for x in replicate(coverages, count(1000), name).mean(0)))
        for name in MODELS
    )
    header = "model", "mean", "median", "mean, if taken as Poisson", "said to disagree"
    print_table("Coverage of 95% intervals", header, rows)


def comparison(count):
    def rows():
        for name, model in MODELS.items():
            truth = model.asymptotic_variance
            errors = np.sqrt(
                ((replicate(variances, count(200), name) / truth - 1) ** 2).mean(axis=0)
            )
            cells = (
                f"{row[1:].min():.0%} at {sizes[row[1:].argmin()]}; {row[0]:.0%}"
                for row, sizes in zip(errors, BANDWIDTHS.values(), strict=True)
            )
            yield name, f"{truth:.3g}", *cells

    title = (
        "Relative root mean squared error of σ²: at the best fixed bandwidth; at the automatic one"
    )
    print_table(title, ("model", "σ²", *BANDWIDTHS), rows())
    print("\nThe paper has figures, not tables: kernel is best, product density close behind, and")
    print("subsampling the most biased, though best for the Poisson process.")


def outliers(count):
    def rows():
        for name in median_models.MODELS:
            gain, covered, width = outlier_summary(replicate(with_outliers, count(1000), name))
            yield name, f"{gain:.1%}", f"{covered:.1%}", f"{width:.2f}"

    header = "model", "squared error saved", "coverage", "width, against clean"
    print_table("The default median with 10% outliers", header, rows())


if __name__ == "__main__":
    main(__doc__, coverage=coverage, comparison=comparison, outliers=outliers, narrow=narrow)
