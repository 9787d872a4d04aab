"""Writes the API reference and the manual's figures: python docs/build.py"""

import inspect
import re
import warnings
from functools import cached_property
from importlib import import_module
from pathlib import Path

import ppgeo
from ppgeo.plotting.axes import panel_size, panels, png_bytes
from ppgeo.results.description import describe

FOLDER = Path(__file__).parent
SECTIONS = {
    "Reading": "read_points read_window datasets.murchison datasets.clm_fires datasets.path",
    "Covariates": "distance_to raster_covariate raster_covariates station_covariate "
    "polygon_covariate Covariate",
    "How many": "mean_intensity median_intensity trimmed_voronoi_intensity asymptotic_variance "
    "k_function pair_correlation",
    "Where": "kernel_intensity adaptive_intensity knn_intensity voronoi_intensity "
    "delaunay_intensity select_bandwidth Surface",
    "Why": "covariate_intensity covariate_test association_test rank_covariates "
    "intensity_model read_model",
    "Two patterns, and clustering": "compare_intensity envelope_test",
    "Models": " ".join(f"processes.{name}" for name in ppgeo.processes.__all__),
    "Errors": "InputError DataWarning",
}
RESULTS = {
    "results.result": "Result",
    "mean.estimate": "IntensityEstimate",
    "mean.median": "MedianEstimate",
    "mean.trimmed": "TrimmedEstimate",
    "second_order.variance": "AsymptoticVariance",
    "second_order.functions": "PairFunction",
    "surfaces.bandwidth": "Bandwidth",
    "surfaces.kernel": "KernelSurface",
    "surfaces.tiled": "TiledSurface",
    "models.fit_result": "CovariateFit",
    "inference.monte_carlo_result": "MonteCarloTest",
    "inference.misfit_result": "MisfitTest",
    "inference.goodness_result": "CovariateTest",
    "inference.association_result": "AssociationTest",
    "inference.comparison_result": "IntensityComparison",
    "inference.envelope_result": "EnvelopeTest",
    "modelling.result": "IntensityModel",
    "models.folds": "Skill",
    "modelling.prediction": "PredictedSurface",
    "inference.model_test": "ModelTest",
}


def signature(function):
    found = inspect.signature(function)
    kept = [p for name, p in found.parameters.items() if name != "self" and name[0] != "_"]
    bare = [parameter.replace(annotation=parameter.empty) for parameter in kept]
    return str(found.replace(parameters=bare, return_annotation=found.empty)).replace(
        "<factory>", "{}"
    )


def markdown(item):
    """A numpydoc docstring without its examples."""
    summary, *parts = re.split(r"\n(\w+)\n-{3,}\n", inspect.getdoc(item))
    blocks = [summary.strip()]
    for title, body in zip(parts[::2], parts[1::2], strict=True):
        if title == "References":
            blocks.append(body.strip())
        elif title != "Examples":
            lead = "Returns " * (title == "Returns")
            entries = (entry.partition("\n") for entry in re.split(r"\n(?=\S)", body.strip()))
            blocks.append(
                "\n".join(
                    f"- {lead}`{head}` {' '.join(text.split())}".rstrip()
                    for head, _, text in entries
                )
            )
    return "\n\n".join(blocks)


def inherited_doc(cls, name):
    """What a parent says of this member, which need not be said again."""
    return getattr(cls.__mro__[1], name).__doc__ if hasattr(cls.__mro__[1], name) else None


def entry(name, item, callable_by_users=True):
    blocks = [f"### {name}"]
    if callable_by_users and not inspect.isabstract(item) and name not in SECTIONS["Errors"]:
        blocks.append(f"`{name}{signature(item)}`")
    blocks.append(markdown(item))
    for key, member in vars(item).items() if inspect.isclass(item) else ():
        if key[0] == "_" or member.__doc__ == inherited_doc(item, key):
            continue
        if isinstance(member, property | cached_property) and member.__doc__:
            blocks.append(f"`.{key}`: {markdown(member)}")
        elif inspect.isroutine(method := getattr(item, key)) and method.__doc__:
            blocks.append(f"`.{key}{signature(method)}`: {markdown(method)}")
    return "\n\n".join(blocks)


def api_reference():
    blocks = ["# API reference", "Written from the docstrings. `help()` also shows their examples."]
    for title, names in SECTIONS.items():
        blocks.append(f"## {title}")
        for name in names.split():
            module, _, last = f"ppgeo.{name}".rpartition(".")
            blocks.append(entry(name, getattr(import_module(module), last)))
    blocks += ["## Results", "The functions return these. Most have the fields of `Result`."]
    for module, names in RESULTS.items():
        found = import_module(f"ppgeo.{module}")
        blocks += [entry(name, getattr(found, name), False) for name in names.split()]
    return "\n\n".join(blocks) + "\n"


def save(name, draw, size):
    (FOLDER / "images" / f"{name}.png").write_bytes(png_bytes(draw, size, dpi=85))


def figures():
    gold, clm = ppgeo.datasets.murchison(), ppgeo.datasets.clm_fires()
    deposits = gold.gold, gold.window, ppgeo.distance_to(gold.faults)
    fires = clm.fires.query("cause == 'lightning' and date >= '2004-01-01'"), clm.window
    tests = {
        "gold": ppgeo.covariate_test(*deposits, null="robust", rng=1),
        "wildfire": ppgeo.covariate_test(*fires, [clm.elevation, clm.slope], null="robust", rng=1),
    }
    others = clm.fires.query("cause != 'lightning' and date >= '2004-01-01'")
    tests["comparison"] = ppgeo.compare_intensity(
        fires[0], others, clm.window, bandwidth=15, names=("lightning", "other causes"), rng=1
    )
    terrain = [clm.elevation, clm.slope, clm.landuse]
    for name, result in (tests | {"model": ppgeo.intensity_model(*fires, terrain, rng=1)}).items():
        save(name, result.plot, panel_size(len(describe(result).figures)))
    nulls = {
        "Against a constant intensity": {},
        "Against the kernel intensity": {"intensity": ppgeo.kernel_intensity(*fires)},
        "Against a fitted Thomas model": {"null": "thomas"},
    }

    def envelopes(first):
        for ax, (title, options) in zip(panels(first, 3), nulls.items(), strict=True):
            ppgeo.envelope_test(*fires, function="g", rng=1, **options).plot(ax).set_title(title)

    save("envelopes", envelopes, panel_size(3))
    surfaces = {
        "Kernel": ppgeo.kernel_intensity(*fires),
        "Adaptive kernel": ppgeo.adaptive_intensity(*fires),
        "Nearest neighbours": ppgeo.knn_intensity(*fires),
        "Voronoi": ppgeo.voronoi_intensity(*fires),
        "Voronoi, retention 0.1": ppgeo.voronoi_intensity(*fires, retention=0.1, rng=1),
        "Delaunay": ppgeo.delaunay_intensity(*fires),
    }

    def side_by_side(first):
        for ax, (title, surface) in zip(panels(first, 6), surfaces.items(), strict=True):
            surface.plot(ax, vmax=0.08).set_title(title)

    save("surfaces", side_by_side, (16.5, 8.6))


if __name__ == "__main__":
    warnings.simplefilter("ignore", ppgeo.DataWarning)
    (FOLDER / "api.md").write_text(api_reference(), "utf-8")
    figures()
