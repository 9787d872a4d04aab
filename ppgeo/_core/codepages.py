"""Text for a stream in an old code page, which has no ² or ×."""

import codecs
import sys
import unicodedata

_PLAIN = {"×": "x", "°": " deg", "±": "+/-", "–": "-", "−": "-", "≤": "<=", "≥": ">=", "…": "..."}
_PLAIN |= {"ρ": "rho", "λ": "lambda", "σ": "sigma", "π": "pi", "’": "'", "Ł": "L", "ł": "l"}
_HANDLER = "ppgeo_plain"


def _plain(error: UnicodeError) -> tuple[str, int]:
    """The codec's error handler: ASCII for the letters that failed, and where to go on."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    letters = (
        _PLAIN.get(letter)
        or unicodedata.normalize("NFKD", letter).encode("ascii", "ignore").decode()
        for letter in error.object[error.start : error.end]
    )
    return "".join(letter or "?" for letter in letters), error.end


codecs.register_error(_HANDLER, _plain)


def tolerate_code_page() -> None:
    """Make the standard streams write km2 for km² where they must, and never fail."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors=_HANDLER)


def printable(text: str) -> str:
    """`text` as far as `print` can show it."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    try:
        return text.encode(encoding, _HANDLER).decode(encoding)
    except LookupError:
        return text
