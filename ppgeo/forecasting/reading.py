"""Opening a saved model or forecast."""

import os
from collections.abc import Callable
from pathlib import Path

from ppgeo._core.hints import PathLike
from ppgeo._core.run import analysis, record_input, remember, sources_of
from ppgeo.errors import InputError
from ppgeo.forecasting import result
from ppgeo.forecasting.result import Forecast
from ppgeo.many_layers import storage
from ppgeo.many_layers.result import IntensityModel, model_from
from ppgeo.results.model_file import unsealed
from ppgeo.results.strict_json import Json
from ppgeo.space.input_facts import stored_facts


@analysis("Reading", "ppgeo.read_model")
def read_model(path: PathLike) -> IntensityModel | Forecast:
    """Read a model or a forecast that `to_file` wrote, or the folder of its command.

    It has its maps, tables and skill, and can `predict`, without the files that it was fitted on.
    A model also has its targets and what goes with them, but cannot `test`.

    Examples
    --------
    >>> import ppgeo, tempfile
    >>> data = ppgeo.datasets.murchison()
    >>> rock = {"rock": ppgeo.polygon_covariate(data.greenstone)}
    >>> model = ppgeo.intensity_model(data.gold, data.window, rock, cell_size=4, rng=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     model.to_file(f"{folder}/gold.json")
    ...     again = ppgeo.read_model(f"{folder}/gold.json")
    >>> round(again.predict(data.window, rock, cell_size=4).integral())
    255
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path is {path!r}, but must name a model's file.")
    path = Path(path).expanduser()
    if path.is_dir():
        path /= "forecast_model.json" if (path / "forecast_model.json").exists() else "model.json"
    remember(*sources_of(path))
    readers: dict[str, tuple[int, Callable[[Json], IntensityModel | Forecast]]] = {
        storage.FORMAT: (storage.VERSION, model_from),
        result.FORMAT: (result.VERSION, result.forecast_from),
    }
    found = unsealed(path, readers)
    record_input("Model", stored_facts(path))
    return found
