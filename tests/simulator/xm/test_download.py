"""The vendor's download, and what a unit holds after each part of it."""

import asyncio
import math

import pytest

from compiler.codes.image import build_image
from compiler.model.settings import Model, Network
from tests.simulator.xm.bench import (
    COMPLETE,
    CONFIRMS,
    HERE,
    MODE,
    READY,
    RUN,
    RUNNING,
    STOP,
    STOPPED,
    Datagrams,
    announce,
    ask,
    block,
    download,
    image,
    login,
    project,
    put,
    send_file,
    tell,
    write_request,
)
from tests.support import program, until

MCODE = b"8484\r\n36\r\n536987168\r\n35\r\n"
ANNOUNCE_MCODE = "D2 06 F4 F1 01 00 03 E7 01 20 04 00 00 00 57 D1"
CCODE = b"36 8545 1617020708 8513 0 2 500 1080033280 35 ".replace(b" ", b"\r\n")
MQTT = b"8611 0 8612 0 8613 0 8614 0 8615 0 8616 0 8617 0 8618 0 8619 0 8620 0 0 8621 0 8622 0 8623 0 "
REFUSED = "D2 02 F1 AA CC D1"


@pytest.mark.parametrize(
    ("name", "data", "frame"),
    [
        ("Mcode.bin", MCODE, ANNOUNCE_MCODE),
        ("Ccode.bin", CCODE, "D2 06 F4 F2 01 00 F5 C6 01 20 09 00 00 00 8D D1"),
        ("MQTT_CNF.txt", MQTT.replace(b" ", b"\r\n"), "D2 06 F4 F3 01 00 0E 05 3C 3E 1E 00 00 00 81 D1"),
    ],
)
async def test_printed_vectors_are_confirmed(unit, name, data, frame):
    assert await ask(unit, frame + " 00" * 9) == READY
    await put(unit, name, data)
    assert await ask(unit, CONFIRMS[name]) == CONFIRMS[name]
    assert unit.files[name] == data


@pytest.mark.parametrize("sent", [MCODE.replace(b"68", b"69"), MCODE + b"0\r\n", None])
async def test_file_that_differs_from_its_announce_is_refused(unit, sent):
    await ask(unit, ANNOUNCE_MCODE)
    if sent:
        await put(unit, "Mcode.bin", sent)
    assert await ask(unit, CONFIRMS["Mcode.bin"]) == REFUSED
    assert unit.holds(image())


async def test_unit_restarts_comes_back_stopped_and_then_runs_what_it_was_sent(unit):
    unit.write("W4:010", 77)
    await download(unit, image(2))
    await until(lambda: unit.answering)
    assert [entry.kind for entry in unit.history[-2:]] == ["power_off", "power_on"]
    assert await ask(unit, login(image(2).checksum)) == "DB 00 00 00 00 00 00 97 DA"
    assert await ask(unit, RUN) == RUNNING
    assert [unit.read(address) for address in ("W4:000", "W4:011", "W4:010")] == [2, 2, 77]
    assert unit.holds(image(2)) and not unit.history.mixed_runs


async def test_cut_transfer_leaves_new_logic_under_the_old_checksum(unit):
    await ask(unit, STOP)
    assert await send_file(unit, "Mcode.bin", image(2).mcode)
    assert (await ask(unit, login(image(1).checksum)))[3:5] == "00"
    assert await ask(unit, RUN) == RUNNING
    assert (unit.mixed, unit.read("W4:000"), unit.read("W4:011")) == (True, 2, 1)
    assert len(unit.history.mixed_runs) == 1
    assert await send_file(unit, "Mcode.bin", image(1).mcode)
    assert not unit.mixed


async def test_files_may_take_effect_only_at_the_end(start):
    unit = await start(files_take_effect="complete")
    for name, data in image(2).files.items():
        assert await send_file(unit, name, data)
    assert unit.holds(image(1))
    await tell(unit, COMPLETE)
    assert unit.holds(image(2))


async def test_firmware_may_notice_a_mixed_program(start):
    unit = await start(detects_mixed_program=True)
    await send_file(unit, "Mcode.bin", image(2).mcode)
    unit.power_cut(0)
    await until(lambda: unit.answering)
    assert (unit.read("S3:097"), await ask(unit, RUN)) == (2, STOPPED)


@pytest.mark.parametrize("name", ["Mcode.bin", "Ccode.bin"])
async def test_files_that_are_no_program_for_it_are_skipped(unit, name):
    other_model = build_image(project(model=Model.XM17ADT), HERE).ccode
    assert await send_file(unit, name, MCODE if name == "Mcode.bin" else other_model)
    assert (await ask(unit, RUN), unit.read("S3:008"), unit.read("S3:097")) == (STOPPED, 0, 1)


@pytest.mark.parametrize(
    ("quirk", "outcome"),
    [
        ({"mode_after_download": "former"}, lambda unit: unit.running),
        ({"restarts_after_download": False}, lambda unit: unit.running),
        ({"mode_after_download": "former", "stops_for_download": True}, lambda unit: not unit.running),
        ({"download_keeps_retained": False}, lambda unit: unit.read("W4:010") == 0),
        ({"download_keeps_archive": False}, lambda unit: unit.archive is None),
        ({"download_keeps_forces": True}, lambda unit: unit.forces and unit.read("W4:010") == 1234),
        ({}, lambda unit: not unit.forces and unit.archive == b"zip"),
    ],
)
async def test_quirk_changes_what_a_download_leaves(start, quirk, outcome):
    unit = await start(**quirk)
    unit.archive = b"zip"
    await ask(unit, "F7 CA 09 01 0C 08 01 02 15 04 D2 04 56 F6")
    await download(unit, image(2))
    await until(lambda: unit.answering)
    assert outcome(unit)


@pytest.mark.parametrize("quirk", [{"flash_seconds": 60}, {"refuses_undecodable": True}])
async def test_quirk_refuses_a_confirm(start, quirk):
    assert not await send_file(await start(**quirk), "Mcode.bin", MCODE)


async def test_wrong_address_makes_it_vanish(unit):
    await download(unit, image(2, Network("192.168.15.60", "255.255.255.0", "0.0.0.0")))
    await until(lambda: unit.history[-1].kind == "power_on")
    with pytest.raises(ConnectionError):
        await ask(unit, MODE)
    assert (unit.answering, unit.network.address, unit.host) == (False, "192.168.15.60", "127.0.0.1")


async def test_new_loopback_address_moves_it(unit):
    ports = unit.port, unit.tftp_port, unit.modbus_port
    await download(unit, image(2, Network("127.0.3.7", "255.0.0.0", "0.0.0.0")))
    await until(lambda: unit.answering)
    assert (unit.host, unit.port, unit.tftp_port, unit.modbus_port) == ("127.0.3.7", *ports)
    await download(unit, image(3, HERE))
    await until(lambda: unit.answering)
    assert (unit.host, await ask(unit, MODE)) == ("127.0.0.1", STOPPED)


async def test_address_may_wait_for_the_next_power_on(start):
    unit = await start(address_applies="power_on")
    await download(unit, image(2, Network("192.168.15.60", "255.255.255.0", "0.0.0.0")))
    await until(lambda: unit.answering)
    unit.power_cut(math.inf)
    unit.power_on()
    assert not unit.answering


async def test_tftp_refuses_what_was_not_announced_and_never_gives_a_program_back(unit):
    with Datagrams(unit) as udp:
        assert (await udp.ask(write_request("Mcode.bin")))[:4] == b"\0\5\0\2"
        assert (await udp.ask(b"\0\1Mcode.bin\0octet\0"))[:4] == b"\0\5\0\1"
        assert (await udp.ask(b"\0\1../etc\0netascii\0"))[:4] == b"\0\5\0\4"


async def test_last_block_is_not_acknowledged_and_a_repeated_one_is_stored_once(unit):
    data = b"10\r\n" * 128
    await ask(unit, announce("Mcode.bin", data))
    with Datagrams(unit) as udp:
        await udp.ask(write_request("Mcode.bin"))
        assert udp.peer[1] != unit.tftp_port
        assert await udp.ask(block(1, data)) == await udp.ask(block(1, data)) == b"\0\4\0\1"
        udp.send(block(2, data))
        assert await ask(unit, CONFIRMS["Mcode.bin"]) == CONFIRMS["Mcode.bin"]
        with pytest.raises(BlockingIOError):
            udp.sock.recv(16)


async def tftp(unit, folder, *command):
    arguments = ["-m", "octet", unit.host, str(unit.tftp_port), "-c", *command]
    process = await asyncio.create_subprocess_exec(
        program("tftp"), *arguments, cwd=folder, stdout=asyncio.subprocess.PIPE
    )
    return (await process.communicate())[0].decode()


async def test_tftp_hpa_downloads_a_program(start, tmp_path):
    unit = await start(blank=True, acks_last_block=True)
    for name, data in image().files.items():
        (tmp_path / name).write_bytes(data)
        await ask(unit, announce(name, data))
        assert await tftp(unit, tmp_path, "put", name) == ""
        assert await ask(unit, CONFIRMS[name]) == CONFIRMS[name]
    assert unit.holds(image())


@pytest.mark.parametrize("size", [1, 1024, 70_001])
async def test_tftp_hpa_stores_and_fetches_the_archive(start, tmp_path, size):
    unit = await start(acks_last_block=True)
    data = (bytes(range(251)) * 300)[:size]
    (tmp_path / "sent").write_bytes(data)
    assert await ask(unit, "FE EC 7B FF") == "FE EC 7B FF"
    assert "Error code 1" in await tftp(unit, tmp_path, "get", "project.zip")
    assert await ask(unit, "FE EA 7D FF") == "FE EA 7D FF"
    await tftp(unit, tmp_path, "put", "sent", "project.zip")
    await tftp(unit, tmp_path, "get", "project.zip")
    assert (tmp_path / "project.zip").read_bytes() == unit.archive == data
