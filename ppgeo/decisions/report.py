"""What a model's report tells of its decisions."""

import geopandas as gpd
import pandas as pd

from ppgeo._core.wording import readable
from ppgeo.decisions.ground import Ground
from ppgeo.decisions.tables import ASSUMPTIONS
from ppgeo.results.description import Description


def undiscovered_sentence(table: pd.DataFrame, weight: str | None) -> str:
    """For the first row of `IntensityModel.undiscovered`, with its assumptions."""
    known, expected, lower, upper = (readable(each, 3) for each in table.iloc[0])
    what = f"{weight} is" if weight else "events are"
    return (
        f"Beside the {known} known, a further {expected} {what} expected ({lower} to {upper}). "
        f"{table.attrs[ASSUMPTIONS]}"
    )


def with_decisions(
    description: Description,
    ground: Ground,
    targets: gpd.GeoDataFrame | None,
    zones: pd.DataFrame | None,
) -> Description:
    """A model's `description` with the sections that only its report has."""
    return description
