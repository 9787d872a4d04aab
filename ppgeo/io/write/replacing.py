"""Putting a set of outputs in place: all of them or none, and never over an input."""

import hashlib
import os
import shutil
import sys
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ppgeo._core.run import Source
from ppgeo.errors import InputError
from ppgeo.io.sidecars import SIDECAR_SUFFIXES, derived_from
from ppgeo.io.write import geopackage
from ppgeo.io.write.geopackage import Layer

# What to write at each path. None removes a sidecar that no longer applies.
Files = Mapping[Path, bytes | Layer | None]
# How long to wait for another run that is writing one of the same files.
_PATIENCE_SECONDS = 10
_UNFINISHED = (
    "ppgeo was stopped while it put the files below in place, so some may be missing or come from "
    "an earlier run.\nDo not use them together. Repeat the run, with --overwrite.\n\n"
)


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
    if not files:
        return
    inputs = list(inputs)
    check_targets(files, inputs, overwrite=overwrite)
    contents, layers = _by_file(files)
    locks = {path: _lock_of(path) for path in [*contents, *layers]}

    def scratch(path: Path, suffix: str = ".part") -> Path:
        return locks[path].with_suffix("") / f"{uuid.uuid4().hex[:8]}{suffix}"

    with ExitStack() as cleanup:
        for folder in {lock.parent for lock in locks.values()}:
            # Taking a killed run's lock and letting it go clears away that run's scratch files.
            for lock in folder.glob(f".ppgeo-{'[0-9a-f]' * 12}.lock"):
                with suppress(OSError), _holding(lock, 0):
                    pass
        # In one order, so that two runs never wait for each other.
        for lock, path in sorted({lock: path for path, lock in locks.items()}.items()):
            with _reporting(path):
                cleanup.enter_context(_holding(lock, _PATIENCE_SECONDS))
        # Another run may have finished meanwhile.
        check_targets(files, inputs, overwrite=overwrite)
        staged: dict[Path, Path | None] = {}
        updates = []
        for path, content in contents.items():
            staged[path] = None if content is None else _saved(content, scratch(path))
        for path, own in layers.items():
            if geopackage.is_shared(path, own):
                updates.append(cleanup.enter_context(geopackage.Update(path, own, scratch)))
            else:
                staged[path] = geopackage.with_layers(scratch(path, ".gpkg"), own, path)
        # These go first, so that they never lie beside new content.
        stale = {each: path for path in staged for each in derived_from(path) if each not in staged}
        moves = [
            (path, new, scratch(stale.get(path, path), ".old"))
            for path, new in (dict.fromkeys(stale) | staged).items()
        ]
        # No file system swaps several files in one step, so a kill must leave a sign.
        first = next(iter(locks))
        sign = first.with_name(f"{first.name[:50]}.UNFINISHED.txt")
        text = _UNFINISHED + "".join(f"{path.name}\n" for path in locks)
        written = _saved(text.encode(errors="replace"), scratch(first))
        _swap_in([(sign, written, scratch(first, ".old")), *moves], updates)
        sign.unlink(missing_ok=True)


def _lock_of(path: Path) -> Path:
    """Its name is short and plain, whatever the file's own. Windows and macOS ignore case."""
    digest = hashlib.sha256(os.fsencode(path.name.lower())).hexdigest()
    return Path(os.path.realpath(path.parent), f".ppgeo-{digest[:12]}.lock")


@contextmanager
def _holding(lock: Path, patience: float) -> Iterator[None]:
    """Keep other runs from one output, and provide a scratch folder with the lock's stem.

    The system releases the lock when its process dies, so none is ever stale.
    """
    lock.parent.mkdir(parents=True, exist_ok=True)
    deadline, folder = time.monotonic() + patience, lock.with_suffix("")
    while True:
        with ExitStack() as held:
            if _take(lock, held):
                folder.mkdir(exist_ok=True)
                held.callback(shutil.rmtree, folder, ignore_errors=True)
                yield
                return
        if time.monotonic() >= deadline:
            raise TimeoutError
        time.sleep(0.05)


def _take(lock: Path, held: ExitStack) -> bool:
    """Lock the file unless another run has. Closing `held` releases and removes it."""
    if sys.platform == "win32":
        import msvcrt

        try:
            held.callback(os.close, file := os.open(lock, os.O_RDWR | os.O_CREAT | os.O_TEMPORARY))
            msvcrt.locking(file, msvcrt.LK_NBLCK, 1)
        except PermissionError:  # also while the file is being removed
            return False
    else:
        import fcntl

        held.callback(os.close, file := os.open(lock, os.O_RDWR | os.O_CREAT, 0o666))
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            # Its last holder may have removed it since it was opened.
            if not os.path.samestat(os.fstat(file), lock.stat()):
                return False
        except (BlockingIOError, PermissionError, FileNotFoundError):
            return False
        except OSError:
            pass  # some network disks have no locks, and must still take results
        held.callback(lock.unlink, missing_ok=True)
    return True


@contextmanager
def _reporting(path: Path) -> Iterator[None]:
    """Name the output, where the system would name a scratch file."""
    try:
        yield
    except (PermissionError, TimeoutError) as error:
        raise PermissionError(
            f"Cannot write {path}, so nothing was written. Close it in other programs, let other "
            "runs finish with it, or check your right to write there "
            f"({error.strerror or 'it stayed locked'})."
        ) from error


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


def _swap_in(moves: list[tuple[Path, Path | None, Path]], updates: list[geopackage.Update]) -> None:
    """Each move is a place, its new file or None, and where the old one is kept for undoing.

    The old one is copied, so that its name is never without a file. Not every disk has hard links.
    """
    for path, new, old in moves:
        if new is not None and os.path.lexists(path):
            with _reporting(path):
                shutil.copy2(path, old, follow_symlinks=False)
                if path.is_file():
                    shutil.copymode(path, new)
    try:
        for path, new, old in moves:
            with _reporting(path):
                if new is not None:
                    os.replace(new, path)
                elif os.path.islink(path) or path.is_file():
                    os.replace(path, old)
        with ExitStack() as undo:
            for update in updates:
                update.commit(undoable=update is not updates[-1])
                undo.callback(update.undo)
            undo.pop_all()
    except BaseException:
        for path, new, old in reversed(moves):
            if new is not None and new.exists():
                continue
            if os.path.lexists(old):
                os.replace(old, path)
            elif new is not None:
                path.unlink()
        raise
