"""The files of the QGIS plugin, among them a wheel that is packed from the installed ppgeo."""

import base64
import hashlib
import io
import zipfile
from collections.abc import Iterator, Mapping
from importlib import metadata
from pathlib import Path

import click

from ppgeo.version import __version__

_PACKAGE = Path(__file__).parents[1]
_WHEEL_INFO = b"Wheel-Version: 1.0\nGenerator: ppgeo\nRoot-Is-Purelib: true\nTag: py3-none-any\n"


def plugin_files(more_metadata: Mapping[str, str]) -> dict[str, bytes]:
    """By their paths within the plugin's folder. None holds a path of this machine."""
    files, info = dict(_files_in(_PACKAGE / "qgis_plugin")), dict(_built_metadata())
    entries = {"version": __version__, **more_metadata}
    # QGIS's plugin repository reads the file with interpolation.
    lines = "".join(f"{key}={text.replace('%', '%%')}\n" for key, text in entries.items())
    files["metadata.txt"] += lines.encode()
    files["LICENSE"] = info["licenses/LICENSE"]
    return files | {f"ppgeo-{__version__}-py3-none-any.whl": _wheel(info)}


def zipped(files: Mapping[str, bytes]) -> bytes:
    """The same files give the same bytes, so that a plugin can tell whether its wheel is new."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in files.items():
            entry = zipfile.ZipInfo(name)
            entry.create_system, entry.external_attr = 3, 0o100644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def _wheel(info: Mapping[str, bytes]) -> bytes:
    """Most users have no source tree to build from, so the installed files are packed again."""
    from ppgeo.datasets import path

    folder = f"ppgeo-{__version__}.dist-info"
    files = {f"ppgeo/{name}": content for name, content in _files_in(_PACKAGE)}
    files |= {f"ppgeo/data/{name}": data for name, data in _files_in(path("murchison.gpkg").parent)}
    files |= {f"{folder}/{name}": content for name, content in info.items()}
    files[f"{folder}/WHEEL"] = _WHEEL_INFO
    files = dict(sorted(files.items(), key=lambda each: (each[0].startswith(folder), each[0])))
    rows = [f"{name},sha256={_digest(data)},{len(data)}\n" for name, data in files.items()]
    return zipped(files | {f"{folder}/RECORD": "".join([*rows, f"{folder}/RECORD,,\n"]).encode()})


def _digest(content: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(content).digest()).decode().rstrip("=")


def _built_metadata() -> Iterator[tuple[str, bytes]]:
    """What a build puts in the .dist-info. The rest of an installed one tells of this machine."""
    installed = metadata.distribution("ppgeo")
    licences = (f"licenses/{name}" for name in installed.metadata.get_all("License-File", []))
    for name in dict.fromkeys(["METADATA", "entry_points.txt", "licenses/LICENSE", *licences]):
        if (text := installed.read_text(name)) is None:
            raise click.ClickException(f"This ppgeo lacks its {name}. Install it again with pip.")
        yield name, text.encode()


def _files_in(folder: Path) -> Iterator[tuple[str, bytes]]:
    """Without what Python, the desktop, GDAL and SQLite leave behind."""
    for path in sorted(folder.rglob("*")):
        name = path.relative_to(folder)
        is_litter = any(part.startswith((".", "__pycache__")) for part in name.parts)
        if (
            path.is_file()
            and not is_litter
            and not path.name.endswith((".aux.xml", "-wal", "-shm"))
        ):
            yield name.as_posix(), path.read_bytes()
