"""Draws the manual's figures: python docs/figures.py"""

import warnings
from dataclasses import replace
from pathlib import Path

import ppgeo
from ppgeo.plotting.axes import panel_size, panels, png_bytes
from ppgeo.results.description import Figure

FOLDER = Path(__file__).parent


def save(name, draw, size):
    (FOLDER / "images" / f"{name}.png").write_bytes(png_bytes(draw, size, dpi=85))


def figures():
    gold, clm = ppgeo.datasets.murchison(), ppgeo.datasets.clm_fires()
    deposits = gold.gold, gold.window, ppgeo.distance_to(gold.faults)
    fires = clm.fires.query("cause == 'lightning' and date >= '2004-01-01'"), clm.window
    lightning = clm.fires.query("cause == 'lightning'"), clm.window
    dated = {"time": "date", "rng": 1}
    tests = {
        "gold": ppgeo.covariate_test(*deposits, null="robust", rng=1),
        "wildfire": ppgeo.covariate_test(*lightning, [clm.elevation, clm.slope], **dated),
        "profile": ppgeo.time_profile(clm.fires, clm.window, time="date"),
        "change": ppgeo.change_test(clm.fires, clm.window, **dated),
    }
    surface = ppgeo.kernel_intensity(gold.gold, gold.window, bandwidth="10 km")

    def with_faults(ax):
        gold.faults.plot(ax=surface.plot(ax), color="white", linewidth=0.4)

    def at_a_glance(first):
        figures = tests["gold"]._describe().figures
        chosen = Figure("Deposits per km², with the faults", with_faults), figures[3], figures[0]
        replace(tests["gold"]._describe(), figures=chosen).draw(first)

    save("overlay", with_faults, (8, 6))
    save("glance", at_a_glance, (14, 4.2))
    others = clm.fires.query("cause != 'lightning'")
    tests["comparison"] = ppgeo.compare_intensity(
        lightning[0], others, clm.window, bandwidth=15, names=("lightning", "other causes"), **dated
    )
    terrain = [clm.elevation, clm.slope, clm.landuse]
    model = ppgeo.intensity_model(*fires, terrain, rng=1)
    for name, result in (tests | {"model": model}).items():
        save(name, result.plot, panel_size(len(result._describe().figures)))
    report, captions = model._report(model.targets()), ("Targets, by rank", "Prediction–area plot")
    shown = [each for part in report.sections for each in part.figures if each.caption in captions]
    save("targets", replace(report, figures=shown).draw, panel_size(2))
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
    figures()
