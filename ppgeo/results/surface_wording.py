"""A surface's settings in words: as a line of its summary, and as the method behind it."""

from typing import Any

import numpy as np

from ppgeo._core.run import Trail
from ppgeo._core.wording import described, readable
from ppgeo.results.description import bandwidth_choice, kernel_size
from ppgeo.space.quantity import Kind, Quantity

_EDGES = {
    "local": "Each event was divided by its kernel's mass inside the window, which keeps the total",
    "global": "The estimate at each place was divided by the kernel's mass inside the window there",
    "none": "No correction was made for the edge of the window",
}
_READING = {
    Kind.STANDARD_ERROR: "It says how far the estimate at each place may be off by chance.",
    Kind.SCORE: "Ground above 0 has more events than expected, and ground below 0 fewer.",
    Kind.RATIO: "One cluster can raise or lower a ratio, so the map alone shows no difference.",
    Kind.TREND: "Events became more frequent on ground above 0, and rarer on ground below 0.",
    Kind.FLAGS: "Ground at 0 is like the ground that the model was fitted on.",
}
_NO_TEST = "A map does not show whether its peaks are more than chance or clustering would give."


def settings_line(settings: dict[str, Any], unit: str) -> str:
    """A covariance is given as its standard deviations, which are lengths."""
    settings, size = dict(settings), settings.get("bandwidth", 0)
    if np.shape(size) == (2, 2) and size[0][1] == 0 and size[0][0] == size[1][1]:
        settings["bandwidth"] = float(size[0][0]) ** 0.5
    elif np.shape(size) == (2, 2):
        settings["bandwidth"] = described(np.asarray(size), unit)
    listed = "; ".join(f"{name} {_setting(value)}" for name, value in settings.items())
    return f"Settings, with lengths in {unit}: {listed}"


def _setting(value: object) -> str:
    if isinstance(value, np.ndarray):
        return f"[{', '.join(map(_setting, value))}]"
    return readable(value) if isinstance(value, float) else str(value)


def how_to_read(quantity: Quantity) -> list[str]:
    """A sentence for the verdict, if there is one for this kind of value."""
    text = _NO_TEST if quantity.name == "intensity" else _READING.get(quantity.kind)
    return [text] if text else []


def surface_methods(
    quantity: Quantity, settings: dict[str, Any], unit: str, trail: Trail | None
) -> list[str]:
    """From the settings, which a surface's file keeps too. Those of a user's own say nothing."""
    try:
        sentences = _estimator(settings, unit, trail)
    except (KeyError, TypeError, ValueError):
        return ["The surface was given, and ppgeo does not know how it was made."]
    if quantity.weight:
        sentences.append(f"Each event counted by its {quantity.weight}.")
    if quantity.kind is Kind.STANDARD_ERROR and "replicates" in settings:
        sentences.append(
            f"The map is its standard error, from the spread between the {settings['replicates']}."
        )
    elif quantity.kind is Kind.STANDARD_ERROR:
        basis = " for independent events, which clustering would raise"
        sentences.append(
            f"The map is its standard error{basis * (settings['method'] == 'kernel')}."
        )
    return sentences


def _estimator(settings: dict[str, Any], unit: str, trail: Trail | None) -> list[str]:
    """Raises KeyError for settings that ppgeo did not write."""
    opening, method = "The intensity was estimated", settings["method"]
    if method in ("kernel", "adaptive", "ratio"):
        size = kernel_size(settings.get("kernel", "gaussian"), settings["bandwidth"], unit)
        kernel = f"{size}{bandwidth_choice(trail)}"
    match method:
        case "kernel":
            return [
                f"{opening} using {kernel}.",
                f"{_EDGES[settings['edge']]} (van Lieshout 2012).",
            ]
        case "space_time":
            size = kernel_size("gaussian", settings["bandwidth"], unit)
            folded = ", with all years folded onto one" * settings["seasonal"]
            edges = _EDGES[settings["edge"]].replace("the window", "the window and the period")
            return [
                f"{opening} using {size}, times one of {settings['time_bandwidth']} in time"
                f"{folded} (Fernando and Hazelton 2014).",
                f"{edges} (van Lieshout 2012).",
            ]
        case "adaptive":
            return [
                f"{opening} with Gaussian kernels whose width goes as the inverse square root of a "
                f"pilot estimate (Abramson 1982). The pilot had {kernel}."
            ]
        case "knn":
            return [
                f"{opening} from the disc that reaches the nearest {settings['k']} events, clipped "
                "to the window (van Lieshout 2012)."
            ]
        case "voronoi":
            return [_voronoi(settings)]
        case "delaunay":
            linear = settings["interpolation"] == "linear"
            return [
                f"{opening} at each event from the Delaunay triangles that meet there, and was "
                f"{'interpolated linearly' if linear else 'averaged'} over each triangle (Schaap "
                "and van de Weygaert 2000; van Lieshout 2012)."
            ]
        case "ratio":
            return [
                "The map is the ratio of two kernel estimates (Kelsall and Diggle 1995), both "
                f"using {size}."
            ]
        case "forecast":
            return [f"The map is a forecast from the events of {settings['record']}."]
        case "layer":
            return [settings.get("ppgeo_recipe", "The map shows a covariate as it was given.")]
        case "sum":
            return ["The map is a sum of surfaces, and records no more of how they were made."]
        case "trend":
            size = kernel_size("gaussian", settings["bandwidth"], unit)
            return [
                f"The local trend is that of a log-linear Poisson fit to the events under {size}."
            ]
        case "misfit":
            return [
                "The map is the smoothed excess of events over those that a test's null "
                "hypothesis expects, in standard deviations."
            ]
        case "covariate" | "additive":
            layers = f" to {settings['covariates']}" if settings["covariates"] else ""
            return [f"The intensity was fitted{layers}. The surface records no more of that model."]
    raise KeyError(method)


def _voronoi(settings: dict[str, Any]) -> str:
    text = (
        "The intensity was estimated as the inverse of the area of each event's Voronoi cell, "
        "clipped to the window (Barr and Schoenberg 2010)."
    )
    if settings["retention"] == 1:
        return text
    return (
        f"{text} That was averaged over {settings['n_thinnings']:,} random thinnings, which each "
        f"kept {100 * settings['retention']:g}% of the events (Moradi et al. 2019)."
    )
