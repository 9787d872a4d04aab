"""The text of a file, in whichever encoding it was saved."""

import codecs
from pathlib import Path

from ppgeo._core.run import warn
from ppgeo._core.wording import ways_to_give
from ppgeo.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(path: Path, encoding: str | None) -> tuple[str, str]:
    """The text, and the encoding that it was read in.

    That is `encoding`, else that of a byte-order mark, else UTF-16, UTF-8 or last Windows-1252.
    """
    try:
        data = path.read_bytes()
        encoding = encoding or next((name for mark, name in _MARKS if data.startswith(mark)), None)
        # Without a mark, UTF-16 shows in the zero byte that each ASCII letter has there.
        if encoding is None and data[:400].count(0) > len(data[:400]) / 4:
            encoding = (
                "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
            )
        if encoding is not None:
            return data.decode(encoding), encoding
    except (OSError, LookupError, UnicodeError) as error:
        raise InputError(
            f"Cannot read {path.name}: {error}. Check the file and encoding=."
        ) from error
    try:
        return data.decode("utf-8"), "utf-8"
    except UnicodeDecodeError:
        report_windows_text(path)
        return data.decode("cp1252", errors="replace"), "cp1252"


def report_windows_text(path: Path) -> None:
    """Warn that the code page was a guess."""
    warn(
        f"{path.name} is not UTF-8 and was read as Windows-1252. If its text looks wrong, "
        f"name its code page with {ways_to_give('encoding')}.",
        is_routine=True,
    )
