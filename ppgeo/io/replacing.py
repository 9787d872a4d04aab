"""Putting a set of outputs in place: all of them or none, and never over an input."""

import os
import shutil
import uuid
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path

from ppgeo.errors import InputError
from ppgeo.io import geopackage
from ppgeo.io.geopackage import Layer
from ppgeo.io.sidecars import SIDECAR_SUFFIXES, derived_from
from ppgeo.provenance import Source

# What to write at each path. None removes a sidecar that no longer applies.
Files = Mapping[Path, bytes | Layer | None]


def split_target(target: Path) -> tuple[Path, str | None]:
    """The file that an output goes to and, in a GeoPackage, its layer: 'a.gpkg|layername=b'."""
    name, found, layer = str(target).partition("|layername=")
    path = Path(os.path.expanduser(name))
    if path.suffix.lower() == ".gpkg":
        return path, layer or path.stem
    if found:
        raise InputError(f"Cannot write {target.name}: only a .gpkg has layers.")
    return path, None


def check_targets(targets: Iterable[Path], inputs: Iterable[Source], *, overwrite: bool) -> None:
    """Refuse what must not be written, or may be only with `overwrite`."""
    inputs, taken = list(inputs), set()
    for target in targets:
        path, layer = split_target(target)
        what = f"Layer {layer!r} of {path}" if layer else str(path)
        if any(source.is_at(path, layer) for source in inputs):
            raise InputError(f"{what} is an input, which is never replaced. Choose another name.")
        if path.is_dir():
            raise InputError(f"Cannot write {path}: it is a folder.")
        # Windows and macOS ignore case.
        key = os.path.realpath(path).lower(), layer and layer.lower()
        if key in taken:
            raise InputError("Two outputs have the same name. Give each its own.")
        taken.add(key)
        if overwrite or path.suffix in SIDECAR_SUFFIXES or not os.path.lexists(path):
            continue
        if layer is None:
            raise InputError(f"{path} exists already. Pass --overwrite to replace it.")
        if "|layername=" not in str(target) or geopackage.may_hold(path, layer):
            raise InputError(
                f"{path} exists already. Pass --overwrite to write its layer {layer!r}; other "
                "layers are kept."
            )


def write_files(files: Files, *, overwrite: bool, inputs: Iterable[Source] = ()) -> None:
    """Prepare every file beside its place, and swap them in only when all are on disk."""
    check_targets(files, inputs, overwrite=overwrite)
    contents, layers = _by_file(files)
    shared = {path: own for path, own in layers.items() if geopackage.is_shared(path, own)}
    with ExitStack() as cleanup:

        def scratch(beside: Path, suffix: str = ".part") -> Path:
            beside.parent.mkdir(parents=True, exist_ok=True)
            temporary = beside.with_name(f".{uuid.uuid4().hex}{suffix}")
            cleanup.callback(temporary.unlink, missing_ok=True)
            return temporary

        staged: dict[Path, Path | None] = {}
        for path, content in contents.items():
            staged[path] = None if content is None else _saved(content, scratch(path))
        for path in layers.keys() - shared.keys():
            staged[path] = geopackage.with_layers(scratch(path, ".gpkg"), layers[path], path)
        updates = [
            cleanup.enter_context(geopackage.Update(path, own, scratch))
            for path, own in shared.items()
        ]
        stale = {sidecar: None for path in staged for sidecar in derived_from(path)}
        _swap_in(stale | staged, updates)


def _by_file(files: Files) -> tuple[dict[Path, bytes | None], dict[Path, list[Layer]]]:
    """The content of each whole file, and the layers for each GeoPackage under its real path."""
    contents: dict[Path, bytes | None] = {}
    layers: dict[Path, list[Layer]] = {}
    for target, content in files.items():
        path = split_target(target)[0]
        if isinstance(content, Layer):
            layers.setdefault(Path(os.path.realpath(path)), []).append(content)
        else:
            contents[path] = content
    return contents, layers


def _saved(content: bytes, path: Path) -> Path:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    return path


def _swap_in(staged: Mapping[Path, Path | None], updates: list[geopackage.Update]) -> None:
    """Move the old files aside first: on Windows that is where a file in use refuses."""
    aside = {
        path: path.with_name(f".{path.name[:100]}.{uuid.uuid4().hex[:8]}.old")
        for path in staged
        if os.path.lexists(path)
    }
    with ExitStack() as undo:
        try:
            for path, old in aside.items():
                undo.callback(_put_back, old, path)
                os.replace(path, old)
            for path, temporary in staged.items():
                if temporary is not None:
                    if path in aside and aside[path].is_file():
                        shutil.copymode(aside[path], temporary)
                    undo.callback(path.unlink, missing_ok=True)
                    os.replace(temporary, path)
        except PermissionError as error:
            raise PermissionError(
                f"Cannot replace {path}, so nothing was written. Close it in other programs, or "
                f"check your right to write there ({error.strerror})."
            ) from error
        for update in updates:
            update.commit(undoable=update is not updates[-1])
            undo.callback(update.undo)
        undo.pop_all()
    for old in aside.values():
        # Windows keeps a read-only file, which the new one is as well.
        try:
            old.unlink()
        except PermissionError:
            old.chmod(0o600)
            old.unlink()


def _put_back(old: Path, path: Path) -> None:
    if os.path.lexists(old):
        os.replace(old, path)
