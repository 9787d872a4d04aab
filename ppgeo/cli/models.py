"""Models of events by their names on the command line."""

import dataclasses
from typing import TYPE_CHECKING, Any

import ppgeo
from ppgeo.cli.options import number_or_text
from ppgeo.errors import InputError

if TYPE_CHECKING:
    from ppgeo.processes import Process

MODELS = {
    "poisson": "Poisson",
    "thomas": "Thomas",
    "matern_cluster": "MaternCluster",
    "lgcp": "LogGaussianCox",
    "matern_hard_core": "MaternHardCore",
    "gibbs_hard_core": "GibbsHardCore",
    "determinantal": "Determinantal",
}


def make_model(name: str, texts: dict[str, str], unit: str) -> "Process":
    """A model from its parameters as typed. An intensity that is no number names a raster."""
    if name not in MODELS:
        raise InputError(f"The model is {name!r}, but must be one of {', '.join(MODELS)}.")
    model = getattr(ppgeo.processes, MODELS[name])
    fields = [field for field in dataclasses.fields(model) if field.name != "unit"]
    names = [field.name for field in fields]
    missing = [f.name for f in fields if f.default is dataclasses.MISSING and f.name not in texts]
    unused = [given for given in texts if given not in names]
    if missing or unused:
        problem = f"{missing[0]} is missing" if missing else f"{unused[0]} is not one of them"
        raise InputError(f"The model {name} takes {', '.join(names)}; {problem}.")
    values: dict[str, Any] = {key: number_or_text(text) for key, text in texts.items()}
    if isinstance(values.get("intensity"), str):
        values["intensity"] = ppgeo.Surface.from_file(values["intensity"], unit=unit)
    return model(**values, unit=unit)


def null_model(text: str, unit: str) -> "str | Process":
    """The name of a model to fit, or a model from 'name:parameter=value,parameter=value'."""
    name, colon, terms = text.partition(":")
    if not colon:
        return name
    pairs = (term.partition("=") for term in terms.split(","))
    return make_model(name, {key.strip(): value for key, _, value in pairs}, unit)
