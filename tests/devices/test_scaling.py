from decimal import Decimal

import pytest

from gateway.devices.protocols import Unreadable
from gateway.devices.scaling import scaler


@pytest.mark.parametrize(("scale", "offset"), [("0.1", "-273.15"), ("-0.0625", "0.3"), ("1e-12", "0")])
def test_whole_numbers_come_out_as_in_decimal_arithmetic(scale, offset):
    scaled = scaler(float(scale), float(offset))
    for raw in (*range(-3000, 3000), 2**53 - 1):
        assert scaled(raw) == float(raw * Decimal(scale) + Decimal(offset)), raw


def test_floats_lose_their_binary_noise():
    assert scaler(0.1, 0)(3.0) == 0.3


@pytest.mark.parametrize("raw", [2**64, 1e300])
def test_value_that_outgrows_a_float_is_unreadable(raw):
    assert isinstance(scaler(1e308, 0)(raw), Unreadable)
