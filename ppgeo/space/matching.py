"""Telling whether something was estimated from the very events that it is tested on."""

import json
import zlib
from math import sqrt

import numpy as np
from pyproj import CRS
from scipy import special

from ppgeo._core.run import separate_notes, warn
from ppgeo.crs.conversion import wrapped
from ppgeo.io.write.geotiff import packed, unpacked
from ppgeo.numerics import Array
from ppgeo.numerics.mesh import CHUNK
from ppgeo.numerics.pairs import distinct, quick_tree
from ppgeo.space.pattern import Pattern

# Two places are one event within this share of the events' spacing, which allows for rounding.
_CLOSE = 1 / 100
# Shares of events that match: a few may have been added or left out, and a few match by chance.
SAME, SOME = 0.9, 0.2
# The tag of a raster, or the key in `attrs`, that holds fingerprints with spaces between them.
FINGERPRINTS = "ppgeo_events"
_FINGERPRINT_VERSION = 1
# A fingerprint is of about so many events at most. With so many bits to each, 6% of all places
# match it by chance, so it gives no location away.
_SAMPLED, _BITS_EACH = 1000, 16


def fingerprint(pattern: Pattern) -> str:
    """One word of text by which these events can be known again, in any order or CRS.

    It is a Bloom filter of the small squares that hold events, with their side and CRS.
    """
    frame, n = pattern.frame, max(pattern.n, 1)
    side = _CLOSE * sqrt(pattern.window.area / n) / frame.scale
    bits = np.zeros(_BITS_EACH * min(n, _SAMPLED), bool)
    bits[_hashes(pattern, frame.crs, side, n) % len(bits)] = True
    content = {"crs": frame.crs and frame.crs.to_wkt(), "side": side, "n": n}
    content |= {"format_version": _FINGERPRINT_VERSION, "bits": np.packbits(bits).tobytes().hex()}
    return packed(json.dumps(content).encode())


def share_among(words: str, pattern: Pattern) -> float:
    """The largest share of the pattern's locations that one of these fingerprints has."""
    return max((_share_in(word, pattern) for word in words.split()), default=0.0)


def is_among(words: str, pattern: Pattern) -> bool:
    return share_among(words, pattern) > SOME


def _share_in(word: str, pattern: Pattern) -> float:
    """0 if chance could give as many matches, or if the fingerprint is damaged or newer."""
    try:
        content = json.loads(unpacked(word, 100_000))
        crs = content["crs"] and CRS.from_wkt(content["crs"])
        if content["format_version"] != _FINGERPRINT_VERSION or (crs is None) != (
            pattern.frame.crs is None
        ):
            return 0.0
        bits = np.unpackbits(np.frombuffer(bytes.fromhex(content["bits"]), np.uint8))
        found = bits[_hashes(pattern, crs, content["side"], content["n"]) % len(bits)]
    except (ValueError, LookupError, TypeError, RuntimeError, zlib.error):
        return 0.0
    chance = bits.mean()
    is_clear = len(found) and special.bdtrc(int(found.sum()) - 1, len(found), chance) < 1e-4
    return float((found.mean() - chance) / (1 - chance)) if is_clear else 0.0


def _hashes(pattern: Pattern, crs: CRS | None, side: float, n: int) -> Array:
    """A hash of each square that holds events, for the squares that a sample of `n` events takes.

    The hash itself picks the sample, so it takes the same squares from any pattern.
    """
    sampled = []
    for part in np.array_split(pattern.xy, pattern.n // CHUNK + 1):
        with separate_notes():
            xy = wrapped(pattern.frame.unproject(part, crs), crs, 0)
        # The odd offset keeps rounded coordinates off the squares' edges.
        x, y = (np.floor(each / side + 0.4567).view(np.uint64) for each in xy.T)
        keys = _mixed(_mixed(x) + y)
        sampled.append(keys[keys < 2.0**64 * _SAMPLED / n])
    return np.unique(np.concatenate(sampled) % 2**32).astype(np.intp)


def _mixed(keys: Array) -> Array:
    """The last step of the generator SplitMix64, after which each bit depends on all the others."""
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1):
        keys = (keys ^ keys >> shift) * np.uint64(factor)
    return keys


def share_near(places: Array, pattern: Pattern) -> float:
    """The share of the events that lie on one of these `places`, (m, 2) in the window's plane."""
    places = places[np.isfinite(places[:, 0])]
    if not (len(places) and pattern.n):
        return 0.0
    reach = _CLOSE * sqrt(pattern.window.area / max(pattern.n, len(places)))
    return count_matches(pattern.xy, places, reach) / pattern.n


def count_matches(xy: Array, others: Array, reach: float) -> int:
    """How many of `xy`, (n, 2), lie within `reach` of one of the `others`."""
    tree = quick_tree(distinct(others)[0])
    return int(np.isfinite(tree.query(xy, distance_upper_bound=reach)[0]).sum())


def are_same_events(source: Pattern, tested: Pattern, what: str = "The intensity") -> bool:
    """Whether `what` came from the `tested` events, in any order. An overlap gets a warning."""
    frame = tested.frame
    if (source.frame.crs is None) != (frame.crs is None) or not (source.n and tested.n):
        return False
    places = source.frame.project(frame.unproject(tested.xy, frame.crs), frame.crs)
    reach = _CLOSE * sqrt(source.window.area / source.n)
    shared = count_matches(places[np.isfinite(places[:, 0])], source.xy, reach)
    if min(shared, source.n) >= SAME * max(source.n, tested.n):
        return True
    if shared > SOME * tested.n:
        warn(
            f"{what} comes from {source.n:,} events, of which about {min(shared, source.n):,} are "
            "among these. It was taken as known, which hides some clustering. Estimate it from "
            "just these events, or from none of them."
        )
    return False
