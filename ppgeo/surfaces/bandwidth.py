"""Bandwidths: given by the user, or chosen from the data."""

from dataclasses import dataclass
from typing import Any, TypeGuard

import numpy as np
import pandas as pd

from ppgeo._core import checks
from ppgeo._core.hints import Axes, BandwidthLike, CrsLike, Length, PointsLike, WindowLike
from ppgeo._core.run import analysis, warn
from ppgeo._core.wording import described, readable
from ppgeo.errors import InputError
from ppgeo.numerics import Array
from ppgeo.numerics.kernels import Kernel, as_matrix, radius_per_deviation
from ppgeo.results.description import SELECTOR_NAMES, Description, Figure, Section, kernel_size
from ppgeo.results.result import Result
from ppgeo.results.strict_json import Json
from ppgeo.space.grid import cell_size_advice
from ppgeo.space.inputs import Needs
from ppgeo.space.pattern import Pattern, make_pattern
from ppgeo.space.units import conversion
from ppgeo.space.window import Window
from ppgeo.surfaces.selection import mean_deviation, select

_CRITERIA = {
    "plugin": "Asymptotic error (ratio to its least)",
    "likelihood": "Minus the leave-one-out log likelihood (nats)",
    "cvl": "Squared error of the estimated area (ratio)",
    "diggle": "Mean squared error, less a constant (ratio)",
    "scott": "Asymptotic error for a normal law (ratio to its least)",
}
SELECTORS = tuple(_CRITERIA)


_FLAT_SELECTORS = {"cvl": "Cronie and van Lieshout's bandwidth", "diggle": "Diggle's bandwidth"}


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
        return as_matrix(self.value)

    @property
    def deviation(self) -> float:
        """The standard deviation of the round kernel that covers the same area, in `unit`."""
        return mean_deviation(self.matrix)

    def to_dict(self) -> Json:
        return self._json("bandwidth", self._named("value", "deviation", "method", "curve"))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the criterion against the bandwidth, and return the Axes."""
        from ppgeo.plotting.curves import draw_curve

        x, y = self.curve["bandwidth"], self.curve["criterion"]
        labels = f"Standard deviation ({self.unit})", _CRITERIA[self.method]
        ax = draw_curve(ax, x, y, labels, chosen=self.deviation, log_x=True)
        # Far from the best, a criterion dwarfs the part that matters.
        span = y[abs(np.log(x / self.deviation)) < 1.2].max() - y.min()
        ax.set_ylim(y.min() - 0.05 * span, y.min() + 1.3 * span)
        return ax

    def _describe(self) -> Description:
        """The kernel that was chosen, and the criterion's curve."""
        title, kernel = (
            f"Bandwidth ({self.method})",
            kernel_size("gaussian", self.value, self.unit),
        )
        figure, size = Figure(title, self.plot), self._size_line()
        return self._description(
            title=title,
            lines=[size, f"Standard deviation {described(self.matrix, self.unit)}"],
            question="How smooth should the map be?",
            verdict=[f"By the {self.method} method, the best is {kernel}."],
            sections=[
                Section("The criterion", [f"{size}. The lowest point is the best."], [figure])
            ],
            methods=[self._scope(), f"The bandwidth was chosen by {SELECTOR_NAMES[self.method]}."],
        )


@analysis("Bandwidth", "ppgeo.select_bandwidth")
def select_bandwidth(
    points: PointsLike,
    window: WindowLike,
    *,
    method: str = "plugin",
    unit: str = "km",
    projection: CrsLike | None = None,
) -> Bandwidth:
    """Choose the bandwidth of a Gaussian kernel from the data.

    A repeated location counts once, so that duplicates cannot drive the bandwidth to 0. Events
    far from all others, and the gaps between far-apart districts, do not widen it.

    Parameters
    ----------
    points, window : GeoDataFrame, GeoSeries, DataFrame or path
    method : {"plugin", "likelihood", "cvl", "diggle", "scott"}
        A full matrix with the least asymptotic error, given the clusters' shape if theirs differs;
        likelihood cross-validation; Cronie and van Lieshout's area criterion; Berman and Diggle's
        squared error; or Scott's rule on each axis.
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
    needs = Needs(flat_for_bandwidth(method))
    pattern = make_pattern(points, window, unit, projection, needs)
    found = select(pattern, method)
    curve = pd.DataFrame({"bandwidth": found.deviations, "criterion": found.scores})
    return Bandwidth(value=found.value, method=method, curve=curve, **pattern.facts())


def make_kernel(
    pattern: Pattern, bandwidth: BandwidthLike | Bandwidth, name: str = "gaussian"
) -> tuple[Kernel, float | Array]:
    """The kernel that ``bandwidth=`` asks for, and its size: a length, or a matrix in unit²."""
    if is_selector(bandwidth):
        method = checks.one_of("bandwidth", bandwidth, SELECTORS)
        value = _for_kernel(select(pattern, method).value, name)
    elif isinstance(bandwidth, Bandwidth):
        scale = conversion(bandwidth.unit, pattern.frame.unit)
        value = _for_kernel(bandwidth.value * scale ** (2 if np.ndim(bandwidth.value) else 1), name)
    else:
        value = _given_size(bandwidth, name, pattern.window)
    return Kernel(name, as_matrix(value)), value


def flat_for_bandwidth(bandwidth: BandwidthLike | Bandwidth, name: str = "gaussian") -> str | None:
    """What in ``bandwidth=`` needs a flat map, if anything, for the kernel `name`."""
    if isinstance(bandwidth, str):
        return _FLAT_SELECTORS.get(bandwidth)
    size = bandwidth.value if isinstance(bandwidth, Bandwidth) else bandwidth
    if name != "gaussian" or _is_one_length(size):
        return None
    is_round = Kernel(name, _checked_matrix(size, name)).is_round
    return None if is_round else "a bandwidth that is not round"


def is_selector(bandwidth: object) -> bool:
    """Whether ``bandwidth=`` is a word, and so names a method and not a length."""
    return isinstance(bandwidth, str) and bandwidth.strip().isalpha()


def _given_size(bandwidth: BandwidthLike, name: str, window: Window) -> float | Array:
    """The user's length or matrix, checked against the window, which shows a mistaken unit."""
    frame = window.frame
    value: float | Array
    if _is_one_length(bandwidth):
        value = frame.length("bandwidth", bandwidth)
    else:
        value = _checked_matrix(bandwidth, name)
    size = mean_deviation(as_matrix(value))
    if not 1e-12 < size / window.diameter < 1e6:
        raise InputError(
            f"The bandwidth, {size:g} {frame.unit}, is out of all proportion to the window, "
            f"which is {readable(window.diameter, 3)} {frame.unit} across."
        )
    if size > min(max(window.width, window.height), window.diameter):
        warn(
            f"The bandwidth, {size:g} {frame.unit}, is wider than the window. "
            f"Bare lengths are in {frame.unit}."
        )
    return value


def _is_one_length(bandwidth: BandwidthLike) -> TypeGuard[Length]:
    # Lists are told by their type, since NumPy cannot take the shape of a ragged one.
    return not isinstance(bandwidth, list | tuple) and np.ndim(bandwidth) == 0


def warn_of_coarse_cells(kernel: Kernel, window: Window, cell: float) -> None:
    """Warn where the cells, and not the kernel, would set how smooth a surface is."""
    if kernel.narrowest < cell / 2:
        unit = window.frame.unit
        warn(
            f"The kernel's standard deviation, {kernel.narrowest:.3g} {unit}, is under half a cell "
            f"of {cell:.3g} {unit}, so peaks come out too low and too wide. "
            f"{cell_size_advice(window, kernel.narrowest)} Or give a wider bandwidth."
        )


def _for_kernel(value: float | Array, name: str) -> float | Array:
    """A Gaussian's bandwidth as that of the kernel `name` with the same standard deviation."""
    if name == "gaussian":
        return value
    return mean_deviation(as_matrix(value)) * radius_per_deviation(name)


def _checked_matrix(value: BandwidthLike, name: str) -> Array:
    """`value` as a 2 × 2 covariance. Only a Gaussian kernel can have one."""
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
