import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ppgeo import InputError
from ppgeo.space.units import NO_UNIT, parse_length

METRES = {"m": 1, "km": 1000, "Kilometres": 1000, "ft": 0.3048, "miles": 1609.344}


@given(st.floats(1e-6, 1e9), st.sampled_from(sorted(METRES)), st.sampled_from(["", " "]))
def test_lengths_convert(number, unit, space):
    found = parse_length("size", f"{number!r}{space}{unit}", "km")
    assert found == pytest.approx(number * METRES[unit] / 1000, rel=1e-12)


@settings(max_examples=300)
@given(st.text() | st.text("0123456789.,e-+ kmftinan", max_size=9) | st.floats() | st.none())
def test_anything_is_a_length_or_an_input_error(value):
    try:
        length = parse_length("size", value, "km")
    except InputError:
        return
    assert 0 < length < math.inf
    assert "," not in str(value)


def test_a_unit_needs_a_crs():
    with pytest.raises(InputError, match="no CRS"):
        parse_length("size", "5 km", NO_UNIT)
