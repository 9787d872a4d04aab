"""What is to be installed and what has been: the plugin's wheel, and the record of a set-up."""

from __future__ import annotations

import email
import hashlib
import json
import os
import re
import sys
import zipfile
from pathlib import Path
from typing import NamedTuple

from ..child import Failure

_FORMAT_VERSION = 1
_NAME = "environment.json"


class Wheel(NamedTuple):
    """`digest` tells two builds of one version apart. `requirements` leaves out the extras."""

    path: Path
    digest: str
    requirements: list[str]
    least_python: tuple[int, ...]

    @property
    def libraries(self) -> list[str]:
        return [re.split(r"[^\w.-]", each)[0] for each in self.requirements]

    @property
    def for_globe(self) -> list[str]:
        """The requirements that work on a flat map can do without."""
        return [each for each in self.requirements if each.startswith("ducc0")]


def wheel_in(folder: Path) -> Wheel:
    """The one in the plugin's `folder`, with what its metadata say."""
    try:
        (path,) = folder.glob("ppgeo-*.whl")
        with zipfile.ZipFile(path) as archive:
            (name,) = (each for each in archive.namelist() if each.endswith(".dist-info/METADATA"))
            metadata = email.message_from_bytes(archive.read(name))
    except (ValueError, OSError, zipfile.BadZipFile) as error:
        raise Failure(f"The plugin in {folder} is damaged. Install it again.") from error
    return Wheel(
        path,
        hashlib.sha256(path.read_bytes()).hexdigest(),
        [each for each in metadata.get_all("Requires-Dist", []) if "extra ==" not in each],
        tuple(map(int, re.findall(r"\d+", metadata["Requires-Python"])[:2])),
    )


class Record(NamedTuple):
    """A finished environment. Saving this is the last step of a set-up.

    Attributes
    ----------
    folder : str
        Where it was made. It cannot be moved.
    base : str
        The real path of the Python that it was made from, and without which it does not run.
    requirements : list of str
        Those of the wheel that it was made for.
    digest : str
        That of the wheel in it. Empty while one wheel is exchanged for another.
    """

    folder: str
    base: str
    requirements: list[str]
    digest: str

    @property
    def python(self) -> Path:
        return python_of(Path(self.folder))

    def stands_in(self, home: Path) -> bool:
        """False in a copied profile, and once an upgrade of QGIS or the system took its Python."""
        return (
            Path(self.folder).parent == home and self.python.exists() and Path(self.base).exists()
        )

    def is_current(self, home: Path, wheel: Wheel) -> bool:
        return self.digest == wheel.digest and self.stands_in(home)

    def save(self, home: Path) -> None:
        """At one stroke, so that a crash leaves the earlier record."""
        draft = home / f"{_NAME}.part"
        content = {"format_version": _FORMAT_VERSION, **self._asdict()}
        draft.write_text(json.dumps(content, indent=2), "utf-8")
        os.replace(draft, home / _NAME)


def read_record(home: Path) -> Record | None:
    """None if no set-up has finished in `home`, or its record is garbled."""
    try:
        content = json.loads((home / _NAME).read_text("utf-8"))
        if content["format_version"] > _FORMAT_VERSION:
            raise Failure(
                f"A newer version of this plugin made {home}. Install that version again, or "
                "delete the folder and run the tool 'Set up ppgeo'."
            )
        return Record(*(content[name] for name in Record._fields))
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        return None
    except OSError as error:
        # To take this for no record would have a set-up clear a good environment away.
        raise Failure(f"Cannot read {home / _NAME}: {error.strerror}.") from error


def python_of(folder: Path) -> Path:
    return folder / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")
