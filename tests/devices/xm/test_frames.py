"""Every byte string here is printed in the protocol reference."""

from contextlib import suppress
from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from compiler.model.project import Model
from gateway.devices.protocols import BadReply, Mode, Point, Refused
from gateway.devices.xm import frames, monitoring
from gateway.devices.xm.frames import FileType, Login, NetworkDetails, Reset
from gateway.devices.xm.points import force_requests, status_item, unforce_requests
from gateway.errors import Invalid


def lines(text):
    return "".join(f"{line}\r\n" for line in text.split()).encode()


def read(*points):
    return monitoring.plan(tuple(Point(*point) for point in points), with_status=False).batches[0]


MCODE = lines("8484 36 536987168 35")
CCODE = lines("36 8545 1617020708 8513 0 2 500 1080033280 35")
MQTT = lines("8611 0 8612 0 8613 0 8614 0 8615 0 8616 0 8617 0 8618 0 8619 0 8620 0 0 8621 0 8622 0 8623 0")
FORCED = {Point("Q0:000.01", "BOOL"): True, Point("W4:010", "WORD"): 1234}

LOGIN = frames.login(0x6061C724, Model.XM14DT)
CLOCK = frames.set_clock(datetime.fromisoformat("2026-03-09 14:56:31"))
ANNOUNCE = frames.announce(FileType.MCODE, MCODE)
CONFIRM = frames.confirm(FileType.MCODE)
THREE = read(("S3:005", "WORD"), ("S3:079", "BOOL"), ("P5:000", "REAL"))
FIVE = monitoring.batch([status_item(n) for n in (5, 11, 12, 13, 14)])
[FORCE], [UNFORCE] = force_requests(FORCED), unforce_requests(FORCED)

REQUESTS = [
    (LOGIN, "DB 24 C7 61 60 00 00 00 00 01 74 DB", 15),
    (frames.RUN, "FD 02 EA AA D7 FB", 10),
    (frames.STOP, "FD 02 EA 55 28 FB", 10),
    (frames.reset(Reset.WARM), "FA 02 EB D1 AD FC", 10),
    (frames.reset(Reset.COLD), "FA 02 EB D2 AE FC", 10),
    (frames.reset(Reset.ORIGIN), "FA 02 EB D3 AF FC", 10),
    (CLOCK, "F9 08 EC 09 03 1A 0E 38 1F 01 43 F8", 12),
    (ANNOUNCE, "D2 06 F4 F1 01 00 03 E7 01 20 04 00 00 00 57 D1", 25),
    (frames.announce(FileType.CCODE, CCODE), "D2 06 F4 F2 01 00 F5 C6 01 20 09 00 00 00 8D D1", 25),
    (frames.announce(FileType.MQTT, MQTT), "D2 06 F4 F3 01 00 0E 05 3C 3E 1E 00 00 00 81 D1", 25),
    (CONFIRM, "D2 02 F1 BB DD D1", 10),
    (frames.confirm(FileType.CCODE), "D2 02 F2 BB DE D1", 10),
    (frames.confirm(FileType.MQTT), "D2 02 F3 BB DF D1", 10),
    (frames.DOWNLOAD_COMPLETE, "D2 02 F5 BB D9 D1", 10),
    (frames.STORE_ARCHIVE, "FE EA 7D FF", 10),
    (frames.FETCH_ARCHIVE, "FE EC 7B FF", 10),
    (THREE.request, "FC 09 02 10 03 01 5A 03 04 0B 05 D4 FA", 13),
    (FIVE.request, "FC 0F 02 10 03 02 16 03 02 17 03 02 18 03 02 19 03 86 FA", 19),
    (read(("S3:000", "STRING")).request, "FC 03 0B 0B 03 94 FA", 7),
    (FORCE, "F7 CA 09 01 0C 08 01 02 15 04 D2 04 56 F6", 250),
    (UNFORCE, "F7 CB 09 01 0C 08 00 02 15 04 00 00 81 F6", 250),
    (frames.UNFORCE_ALL, "F7 CC BB 0B F6", 5),
    (frames.NETWORK_DETAILS, "D4 F1 B2 D3", 5),
]

REPLIES = [
    (LOGIN, "DB 00 01 00 00 00 00 96 DA", Login(True, True, Mode.RUN)),
    (LOGIN, "DB 01 00 40 00 00 00 D6 DA", Login(False, True, Mode.STOP, wrong_type=0x40)),
    (frames.RUN, "FD 01 AA 3D FB", Mode.RUN),
    (frames.RUN, "FD 01 55 C2 FB", Mode.STOP),
    (frames.RUN, "FD 02 EA AA D7 FB", Mode.RUN),
    (CLOCK, "F9 02 EC AA D1 F8", True),
    (CLOCK, "F9 01 EC AA D1 F8", True),
    (ANNOUNCE, "D2 02 F4 BB D8 D1", True),
    (CONFIRM, "D2 02 F1 BB DD D1", True),
    (frames.STORE_ARCHIVE, "FE EA 7D FF", True),
    (frames.FETCH_ARCHIVE, "FE EC 7B FF", True),
    (frames.FETCH_ARCHIVE, "FE EB 7C FF", False),
    (THREE.request, "FC 07 01 00 00 00 00 48 41 9F FA", bytes.fromhex("01 00 00 00 00 48 41")),
    (FIVE.request, "FC 0A 01 00 00 00 40 00 00 00 00 00 D6 FA", bytes.fromhex("0100 0000 4000 0000 0000")),
    (THREE.request, "FC 02 EA EF 92 FA", b""),
    (FORCE, "F7 CA 09 BB 2C F6", True),
    (UNFORCE, "F7 CB FF BB 2C F6", True),
    (frames.UNFORCE_ALL, "F7 CC FF BB 2C F6", True),
    (frames.UNFORCE_ALL, "F7 CB FF BB 2C F6", True),
    (frames.UNFORCE_ALL, "F7 CC BB 2C F6", True),
    (
        frames.NETWORK_DETAILS,
        "D4 F1 C0 A8 0F 3C FF FF FF 00 C0 A8 0F FD 8C 1F 64 00 00 01 7A D3",
        NetworkDetails("192.168.15.60", "255.255.255.0", "192.168.15.253", "8C:1F:64:00:00:01"),
    ),
]


@pytest.mark.parametrize(("request_", "printed", "bytes_sent"), REQUESTS)
def test_request_is_the_printed_frame_with_the_vendors_padding(request_, printed, bytes_sent):
    assert request_.frame == bytes.fromhex(printed).ljust(bytes_sent, b"\0")


@pytest.mark.parametrize(("request_", "printed", "value"), REPLIES)
def test_reply_parses_whole_byte_by_byte_and_with_trailing_bytes(request_, printed, value):
    reply = bytes.fromhex(printed)
    assert request_.parse(reply) == request_.parse(reply + b"\0\xfa\xfc") == value
    growing = [request_.parse(reply[:size]) for size in range(len(reply))]
    # The last two bytes of some replies are not known, and are not waited for.
    assert growing[:-2] == [None] * (len(reply) - 2)
    assert all(early in (None, value) for early in growing[-2:])


@pytest.mark.parametrize(
    ("request_", "reply", "error"),
    [
        (CLOCK, "F9 02 EC BB C0 F8", Refused),
        (FORCE, "F7 CA 09 AA 3D F6", Refused),
        (CONFIRM, "D2 02 F1 AA CC D1", Refused),
        (CONFIRM, "D2 02 F2 BB DE D1", Refused),
        (LOGIN, "DB 00 01 00 00 00 00 97 DA", BadReply),
        (frames.STOP, "FD 01 55 C3 FB", BadReply),
        (frames.STOP, "FD 00 97 FB", BadReply),
        (frames.STOP, "48 54 54 50", BadReply),
        (THREE.request, "FC 0A 01 00 00 00 40 00 00 00 00 00 D6 FA", BadReply),
        (THREE.request, "FC 07 01 00 00 00 00 48 40 9F FA", BadReply),
    ],
)
def test_refusal_or_damage_is_never_a_success(request_, reply, error):
    with pytest.raises(error):
        request_.parse(bytes.fromhex(reply))


@given(st.sampled_from(REPLIES), st.integers(0, 5), st.binary(max_size=30))
def test_noise_raises_only_device_errors(case, kept, noise):
    with suppress(BadReply, Refused):
        assert case[0].parse(bytes.fromhex(case[1])[:kept] + noise) is None or kept + len(noise) >= 4


def test_printed_values_decode():
    assert list(THREE.decode(bytes.fromhex("01 00 00 00 00 48 41"))) == [1, False, 12.5]


def test_no_read_has_a_check_byte_of_zero_or_a_reply_like_the_error_frame():
    for size in (1, 2, 4):
        for code in range(0x0B, 0x80B):
            frame = frames.read([bytes([size, code & 0xFF, code >> 8])]).frame
            assert frame[-2] != 0
            assert sum(frame[2:-2:3]) != 2


@pytest.mark.parametrize(("size", "blocks"), [(0, 1), (511, 1), (512, 2), (1025, 3)])
def test_announce_counts_the_empty_last_block(size, blocks):
    assert frames.announce(FileType.MQTT, bytes(size)).frame[4] == blocks


def test_line_that_is_no_32_bit_number_is_folded_by_its_characters():
    assert frames.fold(b"-1234\r\n7\r\n", by_line=True) == (int.from_bytes(b"-123", "little") ^ 7, 2)


def test_noon_is_not_pm_and_the_year_must_fit():
    assert frames.set_clock(datetime.fromisoformat("2026-03-09 12:59:00")).frame[9] == 0
    with pytest.raises(Invalid, match="2000 to 2099"):
        frames.set_clock(datetime.fromisoformat("1970-01-01"))
