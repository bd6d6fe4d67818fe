"""The command port, held to the frames that the protocol reference prints."""

import asyncio
import struct
from datetime import datetime
from types import SimpleNamespace

import pytest

from compiler.model.settings import Network
from gateway.simulator.xm import frames
from gateway.simulator.xm.monitoring import address_of
from gateway.simulator.xm.unit import SimUnit
from tests.simulator.xm.bench import (
    MODE,
    RUN,
    RUNNING,
    STOP,
    STOPPED,
    ask,
    checked,
    image,
    line_to,
    login,
    tell,
)
from tests.support import until

LOGIN = "DB 24 C7 61 60 00 00 00 00 01 74 DB"
POLL = "FC 09 02 10 03 01 5A 03 04 0B 05 D4 FA"
POLL_ERROR = "FC 02 EA EF 92 FA"
SET_CLOCK = "F9 08 EC 09 03 1A 0E 38 1F 01 43 F8"
FORCE = "F7 CA 09 01 0C 08 01 02 15 04 D2 04 56 F6"
UNFORCE_ALL = "F7 CC BB 0B F6"


def poll(*items):
    body = b"".join(struct.pack("<BH", *item) for item in items)
    return checked(f"FC {len(body):02X}", body, "FA")


def with_printed_checksum():
    files = image().files
    lines = files["Ccode.bin"].split(b"\r\n")
    lines[2] = b"1617020708"
    return SimpleNamespace(files={**files, "Ccode.bin": b"\r\n".join(lines)})


async def test_login_compares_the_checksum_and_the_model(unit):
    unit.press_stop()
    unit.write("S3:012", 0x40)
    assert await ask(unit, LOGIN) == "DB 01 00 40 00 00 00 D6 DA"
    unit.write("S3:012", 0)
    unit.hand_download(with_printed_checksum())
    assert await ask(unit, LOGIN) == "DB 00 01 00 00 00 00 96 DA"
    assert await ask(unit, login(0x6061C724, model=2)) == "DB 00 01 00 00 00 01 97 DA"


@pytest.mark.parametrize(("bits", "differs"), [(16, "00"), (64, "01")])
async def test_login_may_compare_only_the_low_bits(start, bits, differs):
    unit = await start(checksum_bits=bits)
    assert (await ask(unit, login(image().checksum ^ 0x10000)))[3:5] == differs


async def test_run_stop_and_mode_query(unit):
    assert [await ask(unit, frame) for frame in (STOP, MODE, RUN, MODE)] == [STOPPED] * 2 + [RUNNING] * 2
    assert [entry.kind for entry in unit.history if entry.commanded] == ["stop", "start"]


async def test_blank_unit_says_so_and_will_not_run(start):
    unit = await start(blank=True)
    assert await ask(unit, RUN) == STOPPED
    assert (await ask(unit, login(0)))[3:5] == "01"
    assert (unit.read("S3:008"), unit.read("S3:005"), unit.files, unit.mixed) == (0, 0, {}, False)


async def test_network_details(start):
    unit = await start(network=Network("192.168.15.60", "255.255.255.0", "192.168.15.253"))
    assert (await ask(unit, "D4 F1 B2 D3 00"))[42:59] == unit.mac.replace(":", " ")
    network = unit.network
    reply = frames.details_reply(network.address, network.mask, network.router, "8C-1F-64-00-00-01")
    assert reply == bytes.fromhex("D4 F1 C0 A8 0F 3C FF FF FF 00 C0 A8 0F FD 8C 1F 64 00 00 01 7A D3")


async def test_monitoring_reads(unit):
    unit.write("S3:012", 0x40)
    async with line_to(unit) as line:
        assert await line.ask(POLL) == "FC 07 01 00 00 00 00 48 41 9F FA"
        masks = await line.ask("FC 0F 02 10 03 02 16 03 02 17 03 02 18 03 02 19 03 86 FA")
        assert masks == "FC 0A 01 00 00 00 40 00 00 00 00 00 D6 FA"
        assert bytes.fromhex(await line.ask("FC 03 0B 0B 03 94 FA"))[1:13] == b"\x0bSIM-1.0.0\0\0"
        unit.write("I1:000.07", 1)
        assert (await line.ask(poll((1, 0x1811), (1, 0x1812), (2, 0x010B))))[6:17] == "00 01 80 00"


async def test_healthy_unit_shows_the_status_words_that_the_reference_suggests(unit):
    ones = [
        number for number in (*range(5, 22), *range(36, 59), *range(78, 101)) if unit.read(f"S3:{number}")
    ]
    assert ones == [5, 8, 54, 56]
    assert {unit.read(f"S3:{number}") for number in range(101, 106)} == {65535}


@pytest.mark.parametrize(
    ("code", "address"),
    [
        (0x000B, "Q0:000"),
        (0x020A, "I1:255"),
        (0x035A, "S3:079"),
        (0x0415, "W4:010"),
        (0x060B, "T6:000"),
        (0x080A, "C7:255"),
        (0x080C, "Q0:000.01"),
        (0x280A, "I1:255.15"),
        (0x280B, "X8:000"),
        (0x290F, "Y9:002"),
        (0x2A0B, "F2:256"),
        (0x300A, "W4:1023"),
    ],
)
def test_address_codes(code, address):
    assert str(address_of(code)) == address


@pytest.mark.parametrize(
    "frame",
    [
        POLL.replace("D4", "D5"),
        poll((2, 0x300B)),
        poll((3, 0x040B)),
        poll(*[(4, 0x050B)] * 64),
        "FC 02 02 10 85 FA",
    ],
)
async def test_bad_monitoring_request_gets_the_error_frame(unit, frame):
    assert await ask(unit, frame) == POLL_ERROR


async def test_check_byte_of_zero_may_be_left_out(unit):
    async with line_to(unit) as line:
        assert await line.ask("FC 03 02 91 04 00 FA") == await line.ask("FC 03 02 91 04 FA") != POLL_ERROR


async def test_frames_may_come_byte_by_byte_padded_or_back_to_back(unit):
    async with line_to(unit) as line:
        for byte in STOP.split():
            line.send(byte)
            await asyncio.sleep(0)
        assert await line.receive() == STOPPED
        assert await line.ask(f"00 00 00 00 {RUN} 00 00 00 00 {MODE}", 10) == f"{RUNNING} {RUNNING}"


async def test_damaged_command_is_ignored(unit):
    assert await ask(unit, "FD 02 EA 55 29 FB " + MODE) == RUNNING


async def test_clock_is_set_and_outlives_a_power_cut(unit):
    assert await ask(unit, SET_CLOCK) == "F9 01 EC AA D1 F8"
    unit.power_cut(0)
    await until(lambda: unit.running)
    hour, minute, second, day, month, year = (unit.read(f"S3:{number}") for number in range(22, 28))
    shown = datetime(year, month, day, hour, minute, second).astimezone()
    assert 0 <= (shown - datetime(2026, 3, 9, 14, 56, 31).astimezone()).total_seconds() < 30
    assert await ask(unit, checked("F9 08", bytes.fromhex("EC 1F 02 1A 00 00 00 00"), "F8")) == (
        "F9 01 EC BB C0 F8"
    )


async def test_force_holds_until_it_is_lifted(unit):
    assert await ask(unit, FORCE + " 00" * 236) == "F7 CA 09 BB 2C F6"
    unit.write("I1:000.00", 1)
    unit.write("I1:000.01", 1)
    await until(lambda: unit.read("Q0:000.00"))
    assert (unit.read("Q0:000.01"), unit.forces) == (True, {"Q0:000.01": True, "W4:010": 1234})
    assert await ask(unit, "F7 CB 09 01 0C 08 00 02 15 04 00 00 81 F6") == "F7 CB FF BB 2C F6"
    await until(lambda: not unit.read("Q0:000.01"))
    await ask(unit, FORCE)
    assert (await ask(unit, UNFORCE_ALL), unit.forces) == ("F7 CC BB 2C F6", {})


async def test_force_with_one_bad_item_forces_nothing(unit):
    items = bytes.fromhex("01 0C 08 01 02 FF FF D2 04")
    assert (await ask(unit, checked("F7 CA 09", items, "F6")), unit.forces) == ("F7 CA 09 AA 3D F6", {})


@pytest.mark.parametrize(
    ("quirk", "frame", "reply"),
    [
        ({"documented_replies": True}, SET_CLOCK, "F9 02 EC AA D1 F8"),
        ({"documented_replies": True}, UNFORCE_ALL, "F7 CC FF BB 2C F6"),
        ({"echoes_mode": True}, STOP, STOP),
        ({"old_module_codes": True}, LOGIN, "DB 01 01 00 0A 0A 00 97 DA"),
        ({"max_poll_items": 2}, POLL, POLL_ERROR),
        ({"needs_login": True}, f"{STOP} {MODE}", RUNNING),
        ({"needs_padding": True}, STOP + " 00" * 4, STOPPED),
        ({"archive_bytes": 0}, "FE EA 7D FF", "FE EB 7C FF"),
        ({"refuses_absent_archive": True}, "FE EC 7B FF", "FE EB 7C FF"),
    ],
)
async def test_quirk_changes_the_reply(start, quirk, frame, reply):
    assert await ask(await start(**quirk), frame) == reply


@pytest.mark.parametrize("quirk", [{"max_connections": 1}, {"idle_seconds": 0.2}])
async def test_older_or_idle_connection_is_dropped(start, quirk):
    unit = await start(**quirk)
    async with line_to(unit) as older, line_to(unit):
        with pytest.raises(ConnectionError):
            await older.receive()


@pytest.mark.parametrize(
    ("frame", "state", "total", "running"),
    [
        ("FD 03 94 FB", 0, 9, True),
        ("FA 02 EB D1 AD FC", 0, 9, True),
        ("FA 02 EB D2 AE FC", 1, 0, True),
        ("FA 02 EB D3 AF FC", 2, 0, False),
    ],
)
async def test_what_each_reset_keeps(unit, frame, state, total, running):
    await ask(unit, checked("F7 CA 04", bytes.fromhex("01 0C 08 01"), "F6"))
    unit.write("W4:010", 9)
    unit.write("W4:011", 9)
    await tell(unit, frame)
    await until(lambda: unit.answering)
    assert (unit.read("S3:053"), unit.read("W4:010"), unit.running) == (state, total, running)
    assert (unit.read("W4:011"), bool(unit.files), unit.forces) == (running, running, {})


@pytest.mark.parametrize("host", ["0.0.0.0", "192.0.2.1", "localhost", ""])
def test_unit_cannot_be_made_off_loopback(host):
    with pytest.raises(ValueError, match="loopback"):
        SimUnit(host=host)
