import pytest

from gateway.devices.protocols import Point, Unreadable
from gateway.devices.xm.points import force_requests, item_at
from gateway.errors import Invalid


@pytest.mark.parametrize(
    ("address", "size", "code"),
    [
        ("Q0:255", 2, 0x010A),
        ("I1:000", 2, 0x010B),
        ("F2:255", 1, 0x030A),
        ("F2:256", 1, 0x2A0B),
        ("S3:002", 4, 0x030D),
        ("S3:038", 1, 0x0331),
        ("W4:255", 2, 0x050A),
        ("W4:1023", 2, 0x300A),
        ("P5:001", 4, 0x050C),
        ("T6:000", 2, 0x060B),
        ("C7:000", 2, 0x070B),
        ("Q0:001.15", 1, 0x082A),
        ("i1:0.0", 1, 0x180B),
        ("X8:001", 1, 0x280C),
        ("Y9:127", 2, 0x2A09),
    ],
)
def test_address_has_its_code_and_usual_size(address, size, code):
    assert item_at(address).head == bytes([size]) + code.to_bytes(2, "little")


@pytest.mark.parametrize(
    ("address", "kind", "cause"),
    [
        ("W4:1024", None, "past the last word"),
        ("Pressure", None, "not an address"),
        *((address, None, "no monitoring code") for address in ("Y9:128", "X8:256", "Z10:000", "D10:0001")),
        ("F2:000", "WORD", "holds a BOOL"),
        ("P5:000", "INT", "holds a REAL"),
        ("W4:255", "DINT", "takes two words"),
        ("W4:000", "STRING", "not a data type"),
    ],
)
def test_bad_point_is_refused_with_its_cause(address, kind, cause):
    with pytest.raises(Invalid, match=cause):
        item_at(address, kind)


@pytest.mark.parametrize(
    ("address", "kind", "raw", "value"),
    [
        ("W4:000", "int", b"\xfe\xff", -2),
        ("W4:000", "Double Word", b"\xfe\xff\xff\xff", 2**32 - 2),
        ("P5:000", None, b"\xcd\xcc\xcc\x3d", 0.1),
        ("P5:000", None, b"\0\0\xc0\x7f", Unreadable("P5:000 holds no finite number")),
        ("S3:000", None, b"\0V2.1\xff\0\0\0\0\0", "V2.1"),
    ],
)
def test_value_is_decoded_by_its_type(address, kind, raw, value):
    assert item_at(address, kind).decode(raw) == value


@pytest.mark.parametrize(
    ("address", "kind", "value", "cause"),
    [
        ("W4:000", "WORD", 65536, "does not fit"),
        ("W4:000", "WORD", 1.5, "fraction"),
        ("W4:000", "WORD", "1.000", "thousands mark"),
        ("P5:000", "REAL", "1,500", "thousands mark"),
        ("W4:000", "WORD", "on", "not a decimal number"),
        ("P5:000", "REAL", float("nan"), "does not fit"),
        ("S3:052", "BOOL", True, "Use run, stop or reset"),
        ("S3:048", "DWORD", 1 << 16, "cannot be forced"),
        ("S3:079", "BOOL", False, "cannot be forced"),
        ("Y9:001", "WORD", 1, "cannot be forced"),
    ],
)
def test_bad_force_is_refused(address, kind, value, cause):
    with pytest.raises(Invalid, match=cause):
        force_requests({Point(address, kind): value})


def test_forces_go_ten_to_a_frame_and_a_whole_real_is_still_ieee():
    first, second = force_requests({Point(f"P5:{n}", "REAL"): 2 for n in range(11)})
    assert (first.frame[2], second.frame[2:10]) == (70, bytes.fromhex("07 04 15 05 00 00 00 40"))
