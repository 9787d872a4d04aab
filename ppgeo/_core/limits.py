"""Sizes beyond which a job is refused before it takes memory. docs/input.md lists them."""

from ppgeo.errors import InputError

GRID_CELLS = 50_000_000
CUBE_VALUES = 250_000_000
FORECAST_CELLS = 5_000_000
RESAMPLES = 1_000_000
SIMULATED_POINTS = 30_000_000
DETERMINANTAL_POINTS = 6_000
COVARIATE_NODES = 4_000_000
CLASSES = 1_000
COEFFICIENTS = 2_000
MEDIAN_CELLS = 10_000
STEPS = 20_000
PLACE_STEPS = 300_000_000
PATCHES = 20_200
UNPACKED_BYTES = 4_000_000_000


def refuse_above(limit: int, size: float, what: str, fix: str) -> None:
    """Raise InputError when `size` (a count of `what`) is over `limit`."""
    if not size <= limit:
        shown = f"{size:,.0f}" if size < 1e15 else f"{size:.1e}"
        raise InputError(f"Too large: {shown} {what}, and the limit is {limit:,}. {fix}")
