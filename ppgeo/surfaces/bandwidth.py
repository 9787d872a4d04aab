"""Bandwidths: given by the user, or chosen from the data."""

from dataclasses import dataclass
from math import ceil, log, sqrt
from typing import Any

import numpy as np
import pandas as pd

from ppgeo import checks
from ppgeo.errors import InputError
from ppgeo.feedback import analysis, note, warn
from ppgeo.numerics import Array
from ppgeo.numerics.kernels import Kernel, radius_per_deviation
from ppgeo.numerics.pairs import distinct
from ppgeo.results.description import Description, Figure, describe
from ppgeo.results.result import Result, named, result_dict, size_line
from ppgeo.results.strict_json import Json
from ppgeo.results.wording import readable
from ppgeo.space.grid import cell_size_advice
from ppgeo.space.pattern import Pattern, make_pattern
from ppgeo.space.units import conversion
from ppgeo.space.window import Window
from ppgeo.surfaces import criteria
from ppgeo.surfaces.districts import districts_of
from ppgeo.surfaces.plugin import plugin_matrix, scatter_matrix

_CRITERIA = {
    "plugin": "Asymptotic error (ratio to its least)",
    "likelihood": "Minus the leave-one-out log likelihood (nats)",
    "cvl": "Squared error of the estimated area (ratio)",
    "diggle": "Mean squared error, less a constant (ratio)",
    "scott": "Asymptotic error for a normal law (ratio to its least)",
}
# More would cost time and change the mean little.
_MOST_DISTRICTS = 30
SELECTORS = tuple(_CRITERIA)
_SEARCHED = {
    "likelihood": criteria.likelihood,
    "cvl": criteria.cronie_van_lieshout,
    "diggle": criteria.diggle,
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Bandwidth(Result):
    """A Gaussian kernel chosen from the data. Pass it, or its `value`, as ``bandwidth=``.

    Attributes
    ----------
    value : float or ndarray
        The standard deviation in `unit`; for "plugin" and "scott", the covariance in `unit`².
    method : str
    curve : DataFrame
        The `criterion` at each `bandwidth`; the least is the best. A matrix keeps its shape along
        the curve, and its size is given as `deviation`.
    """

    value: Any
    method: str
    curve: pd.DataFrame

    @property
    def matrix(self) -> Array:
        """The kernel's covariance, in `unit`²."""
        return _as_matrix(self.value)

    @property
    def deviation(self) -> float:
        """The standard deviation of the round kernel that covers the same area, in `unit`."""
        return mean_deviation(self.matrix)

    def to_dict(self) -> Json:
        return result_dict(self, "bandwidth", named(self, "value", "deviation", "method", "curve"))

    def plot(self, ax: Any = None) -> Any:
        """Draw the criterion against the bandwidth, and return the Axes."""
        from ppgeo.plotting.curves import draw_curve

        x, y = self.curve["bandwidth"], self.curve["criterion"]
        labels = f"Standard deviation ({self.unit})", _CRITERIA[self.method]
        ax = draw_curve(ax, x, y, labels, chosen=self.deviation, log_x=True)
        # Far from the best, a criterion dwarfs the part that matters.
        span = y[abs(np.log(x / self.deviation)) < 1.2].max() - y.min()
        ax.set_ylim(y.min() - 0.05 * span, y.min() + 1.3 * span)
        return ax


@describe.register
def _describe(result: Bandwidth) -> Description:
    title = f"Bandwidth ({result.method})"
    lines = size_line(result), f"Standard deviation {described(result.matrix, result.unit)}"
    figures = [Figure(title, result.plot)]
    return Description(title=title, lines=lines, figures=figures, notes=result.notes)


@analysis("Bandwidth")
def select_bandwidth(
    points: Any, window: Any, *, method: str = "plugin", unit: str = "km", projection: Any = None
) -> Bandwidth:
    """Choose the bandwidth of a Gaussian kernel from the data.

    A repeated location counts once, so that duplicates cannot drive the bandwidth to 0. Events
    far from all others, and the gaps between far-apart districts, do not widen it.

    Parameters
    ----------
    points, window : GeoDataFrame, GeoSeries or path
    method : {"plugin", "likelihood", "cvl", "diggle", "scott"}
        A full matrix with the least asymptotic error; likelihood cross-validation; Cronie and van
        Lieshout's area criterion; Berman and Diggle's squared error; or Scott's rule on each axis.
    unit : str
    projection : CRS, optional

    References
    ----------
    Duong and Hazelton (2003), J. Nonparametr. Stat. 15, 17-30. Loader (1999), Local Regression and
    Likelihood. Cronie and van Lieshout (2018), Biometrika 105, 455-462. Berman and Diggle (1989),
    J. R. Stat. Soc. B 51, 81-92. Scott (1992), Multivariate Density Estimation.

    Examples
    --------
    >>> import ppgeo
    >>> data = ppgeo.datasets.murchison()
    >>> round(ppgeo.select_bandwidth(data.gold, data.window, method="scott").deviation)
    32
    """
    checks.one_of("method", method, SELECTORS)
    pattern = make_pattern(points, window, unit, projection)
    value, sizes, scores = _select(pattern, method)
    curve = pd.DataFrame({"bandwidth": sizes, "criterion": scores})
    return Bandwidth(value=value, method=method, curve=curve, **pattern.facts())


def _select(pattern: Pattern, method: str) -> tuple[Any, Array, Array]:
    if pattern.n == 0:
        raise InputError("No points in the layer: it is empty, so no bandwidth can be chosen.")
    xy = distinct(pattern.xy)[0]
    if pattern.weights is not None:
        note("The bandwidth was chosen from the locations alone, without the weights.")
    districts = districts_of(xy, pattern.window)
    # These two criteria set the events against the window's area, and strays do not sway them.
    if method in ("cvl", "diggle"):
        return _search(xy, districts, pattern.window, method)
    if strays := len(xy) - sum(map(len, districts)):
        note(f"Locations far from all others ({strays:,}) were not used to choose the bandwidth.")
    if method == "likelihood":
        return _search(np.vstack(districts), districts, pattern.window, method)
    largest = sorted(districts, key=len, reverse=True)[:_MOST_DISTRICTS]
    matrices = [plugin_matrix(each) if method == "plugin" else _scott(each) for each in largest]
    matrix = matrices[0]
    if len(districts) > 1:
        # The mean of the inverses follows the sharper districts, as the squared error does.
        sizes = [len(each) for each in largest]
        matrix = np.linalg.inv(np.average(np.linalg.inv(matrices), axis=0, weights=sizes))
        matrix = (matrix + matrix.T) / 2
        least, *_, most = sorted(map(mean_deviation, matrices))
        note(
            f"The events lie in {len(districts)} far-apart districts. The bandwidth is a mean of "
            f"their own ({readable(least, 2)} to {readable(most, 2)} {pattern.frame.unit})."
        )
    factors = np.geomspace(1 / 3, 3, 41)
    return matrix, mean_deviation(matrix) * factors, (2 / factors**2 + factors**4) / 3


def _scott(xy: Array) -> Array:
    return np.diag(np.diag(scatter_matrix(xy))) * len(xy) ** (-1 / 3)


def _search(
    xy: Array, districts: list[Array], window: Window, method: str
) -> tuple[float, Array, Array]:
    if len(xy) < 3:
        scatter_matrix(xy)
    widest = sqrt(window.area) / 8 if method == "diggle" else window.diameter / 2
    spread = max(districts, key=len).std(axis=0)
    spacing = sqrt(np.prod(np.maximum(spread, 0.01 * spread.max())) / len(xy))
    narrowest = min(spacing / 10, widest / 20)
    criterion = _SEARCHED[method](xy, window, widest)
    sizes = np.geomspace(narrowest, widest, ceil(log(widest / narrowest) / log(1.7)) + 1)
    scores = {float(size): criterion(size) for size in sizes}
    best, step = min(scores, key=scores.__getitem__), sizes[1] / sizes[0]
    for _ in range(5):
        step = sqrt(step)
        scores |= {s: criterion(s) for s in (best / step, best * step) if narrowest < s < widest}
        best = float(min(scores, key=scores.__getitem__))
    if not narrowest * 1.02 < best < widest / 1.02:
        meaning = (
            "The intensity may be constant."
            if best > sqrt(narrowest * widest)
            else "Many points nearly coincide; try another method."
        )
        warn(
            f"The {method} bandwidth, {readable(best, 3)} {window.frame.unit}, is at the end of the "
            f"range that was searched. {meaning}"
        )
    curve = np.array(sorted(scores.items()))
    return best, curve[:, 0], curve[:, 1]


def make_kernel(pattern: Pattern, bandwidth: Any, name: str = "gaussian") -> tuple[Kernel, Any]:
    """The kernel that ``bandwidth=`` asks for, and its size as a number or a matrix."""
    frame = pattern.frame
    if isinstance(bandwidth, str) and bandwidth.strip().isalpha():
        value = _for_kernel(
            _select(pattern, checks.one_of("bandwidth", bandwidth, SELECTORS))[0], name
        )
    elif isinstance(bandwidth, Bandwidth):
        scale = conversion(bandwidth.unit, frame.unit)
        value = _for_kernel(bandwidth.value * scale ** (2 if np.ndim(bandwidth.value) else 1), name)
    else:
        is_matrix = isinstance(bandwidth, list | tuple) or np.ndim(bandwidth) > 0
        value = (
            _checked_matrix(bandwidth, name) if is_matrix else frame.length("bandwidth", bandwidth)
        )
        size = mean_deviation(_as_matrix(value))
        if not 1e-12 < size / pattern.window.diameter < 1e6:
            raise InputError(
                f"The bandwidth, {size:g} {frame.unit}, is out of all proportion to the window, "
                f"which is {readable(pattern.window.diameter, 3)} {frame.unit} across."
            )
        if size > max(pattern.window.width, pattern.window.height):
            warn(
                f"The bandwidth, {size:g} {frame.unit}, is wider than the window. "
                f"Bare lengths are in {frame.unit}."
            )
    return Kernel(name, _as_matrix(value)), value


def question_cells(kernel: Kernel, window: Window, cell: float) -> None:
    """Warn where the cells, and not the kernel, would set how smooth a surface is."""
    if kernel.narrowest < cell / 2:
        unit = window.frame.unit
        warn(
            f"The kernel's standard deviation, {kernel.narrowest:.3g} {unit}, is under half a cell "
            f"of {cell:.3g} {unit}, so peaks come out too low and too wide. "
            f"{cell_size_advice(window, kernel.narrowest)} Or give a wider bandwidth."
        )


def _for_kernel(value: Any, name: str) -> Any:
    if name == "gaussian":
        return value
    return mean_deviation(_as_matrix(value)) * radius_per_deviation(name)


def _checked_matrix(value: Any, name: str) -> Array:
    if name != "gaussian":
        raise InputError(f"The {name} kernel is round: its bandwidth is a radius, not a matrix.")
    try:
        matrix = np.array(value, dtype=float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    shaped = matrix.shape == (2, 2) and np.isfinite(matrix).all()
    if not (shaped and np.allclose(matrix, matrix.T, atol=0) and np.linalg.eigvalsh(matrix)[0] > 0):
        raise InputError(
            f"bandwidth is {value!r}, but a matrix must be 2 × 2, symmetric and positive definite."
        )
    return matrix


def _as_matrix(value: Any) -> Array:
    return value if np.ndim(value) else np.eye(2) * value**2


def mean_deviation(matrix: Array) -> float:
    return float(np.linalg.det(matrix) ** 0.25)


def described(matrix: Array, unit: str) -> str:
    variances, axes = np.linalg.eigh(matrix)
    short, long = (readable(sqrt(variance), 3) for variance in variances)
    if short == long:
        return f"{long} {unit}"
    azimuth = np.degrees(np.arctan2(*axes[:, 1])) % 180
    return f"{long} by {short} {unit}, long axis at azimuth {azimuth:.0f}°"
