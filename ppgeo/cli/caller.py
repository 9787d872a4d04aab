"""A program that runs a command for its user, as the QGIS plugin does.

It hands over temporary copies of the user's layers, and says what they stand for in a JSON file.
A variable of the environment names that file, since an older ppgeo would refuse a new option.
"""

import json
import os
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, TypedDict

if TYPE_CHECKING:
    from ppgeo._core.run import Facts, Trail
    from ppgeo.results.description import Description

_VARIABLE = "PPGEO_CALLER"


class Original(TypedDict):
    """The layer behind a copy. `source` is its file, or else says what kind of layer it is."""

    name: str
    source: str
    layer: str | None
    filters: list[str]


@dataclass(frozen=True)
class Caller:
    """`originals` go by the paths of their copies. `command` repeats the run in the caller.

    `warnings` are of what the caller left out of the copies.
    """

    originals: dict[str, Original]
    command: str
    warnings: list[str]

    @classmethod
    def from_environment(cls) -> "Caller | None":
        if not (path := os.environ.get(_VARIABLE)):
            return None
        content = json.loads(Path(path).read_text("utf-8"))
        return cls(content["originals"], content["command"], content["warnings"])

    def reworded(self, text: str) -> str:
        """With each layer's name in place of the path or the file name of its copy."""
        names = {Path(path).name: each["name"] for path, each in self.originals.items()}
        names |= {path: each["name"] for path, each in self.originals.items()}
        if not names:
            return text
        # Within another path, such a file name is the user's own.
        copies = rf"(?<![\w/\\])(?:{'|'.join(map(re.escape, names))})"
        return re.sub(copies, lambda match: names[match[0]], text)

    def with_originals(self, description: "Description") -> "Description":
        """The description as if the user's own layers had been read."""
        return replace(
            description,
            notes=[self.reworded(note) for note in description.notes],
            trails=[self._retraced(trail) for trail in description.trails],
        )

    def _retraced(self, trail: "Trail") -> "Trail":
        """In place, since steps that share an earlier one know it by its identity."""
        trail.inputs = {title: self._facts(facts) for title, facts in trail.inputs.items()}
        for earlier in trail.earlier:
            self._retraced(earlier)
        return trail

    def _facts(self, facts: "Facts") -> "Facts":
        """The original's name, file and filters, and then what was found in its copy."""
        from ppgeo.space.input_facts import SOURCE, filter_facts

        original = self.originals.get(str(facts.get(SOURCE)))
        if original is None:
            return facts
        own: Facts = {"Name": original["name"], SOURCE: original["source"]}
        own |= {"Layer": original["layer"]} if original["layer"] else {}
        own |= filter_facts(original["filters"])
        rows = "Rows that the filter kept" if original["filters"] else "Rows"
        for label, value in facts.items():
            if label not in (SOURCE, "Layer"):
                told = self.reworded(value) if isinstance(value, str) else value
                own[rows if label == "Rows in the file" else label] = told
        return own
