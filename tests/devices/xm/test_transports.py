"""Whole downloads to the simulated unit."""

import asyncio
from dataclasses import replace

import pytest

from compiler.model.project import Dialect, Model
from gateway.clock import Clock
from gateway.devices.protocols import DeviceError, Guards, NothingSent, Refused, Verified
from gateway.devices.xm.link import TRACE, wire_log
from gateway.devices.xm.staging import FORMATS
from gateway.devices.xm.transports import make_transport
from gateway.errors import Forbidden
from tests.devices.xm.images import NEW, OLD, image_of
from tests.support import until

both = pytest.mark.parametrize("kind", ["tftp", "modbus"])


@pytest.fixture
def stopped(bench):
    """A stopped unit that holds the old image, its client, and a transport to it."""

    async def start(kind, **options):
        unit, client = await bench(OLD, **options)
        unit.press_stop()
        return unit, client, make_transport(kind, client)

    return start


async def verified(unit, transport, image):
    await until(lambda: unit.answering)
    return await transport.holds(image)


@both
@pytest.mark.parametrize(("dialect", "binary"), FORMATS)
async def test_every_dialect_arrives_and_runs(stopped, kind, dialect, binary):
    unit, client, transport = await stopped(kind)
    image, steps = image_of(30, dialect, binary), []
    await transport.probe()
    await transport.send(image, steps.append)
    assert unit.holds(image)
    assert steps[:3] == [f"sending {name}" for name in image.files]
    by_tftp = Verified.CHECKSUM if dialect is Dialect.CURRENT else Verified.TRANSFER
    assert await verified(unit, transport, image) == (by_tftp if kind == "tftp" else Verified.READ_BACK)
    assert await transport.holds(OLD) is None
    await client.run()
    assert unit.running


@both
async def test_large_program_arrives(stopped, kind):
    unit, _, transport = await stopped(kind)
    await transport.send(image := image_of(1000))
    assert unit.holds(image)


@pytest.mark.parametrize(
    "quirks",
    [
        {"acks_last_block": True, "answers_complete": True},
        {"tolerates_retransmission": False, "tftp_answers_from_new_port": False},
        {"files_take_effect": "complete", "restarts_after_download": False},
        {"needs_padding": True, "max_connections": 1, "announce_erases_file": True},
    ],
    ids=lambda quirks: ",".join(quirks),
)
async def test_download_suits_each_quirk(stopped, quirks):
    unit, client, transport = await stopped("tftp", **quirks)
    unit.faults.split_replies = True
    await client.poll()
    await transport.send(NEW)
    assert unit.holds(NEW)
    assert await verified(unit, transport, NEW) is Verified.CHECKSUM


@pytest.mark.lengthy
async def test_unit_that_takes_three_seconds_never_sees_a_packet_twice(stopped):
    async def download(slow_step, **quirks):
        def hold_back(step):
            slow = step == slow_step and step not in seen
            seen.add(step)
            unit.faults.delay = 3 if slow else 0

        unit, client, transport = await stopped("tftp", tolerates_retransmission=False, **quirks)
        seen, packets, unit.steps.before = set(), [], hold_back
        client.guards = Guards(before_write=lambda: packets.append(1))
        await transport.send(NEW)
        return unit.holds(NEW), len(packets)

    prompt, *slow = await asyncio.gather(
        download(None),
        download("open_mcode"),
        download("block_mcode"),
        download("block_mqtt", acks_last_block=True),
    )
    assert prompt[0] and slow == [prompt] * 3


async def test_unit_that_is_busy_with_its_flash_does_not_get_the_last_block_again(stopped, caplog):
    unit, _, transport = await stopped("tftp", timeout_scale=0.06, flash_seconds=0.05)
    with caplog.at_level(TRACE, wire_log.name):
        await transport.send(NEW)
    sent = [line for line in caplog.messages if "TFTP" in line and " sent " in line]
    assert unit.holds(NEW)
    assert len(sent) == len(set(sent)) > 6


@both
async def test_polling_connection_is_closed_before_a_transfer(stopped, kind):
    unit, client, transport = await stopped(kind)
    await client.poll()
    polling, was_open = client._link, []
    unit.steps.before = lambda step: was_open.append(polling.open)
    await transport.send(NEW)
    assert was_open and not any(was_open)


async def test_vendors_pauses_are_kept_in_their_places(stopped):
    class Noting(Clock):
        async def sleep(self, seconds):
            seen.append(round(seconds / 1000, 1))

    unit, client, transport = await stopped("tftp", pause_scale=1000)
    seen, client.clock = [], Noting()
    unit.steps.before = lambda step: step.startswith(("open", "block")) or seen.append(step)
    await transport.send(NEW)
    assert seen == [
        "login",
        *("announce_mcode", 2.4, "confirm_mcode"),
        *("announce_ccode", 2.4, "confirm_ccode", 0.4),
        *("announce_mqtt", 2.4, "confirm_mqtt", 2.2),
        "complete",
    ]
    assert 9800 < transport.duration(NEW) < 9801


@both
async def test_ten_percent_loss(stopped, kind):
    async def download(seed):
        unit, client, transport = await stopped(kind, timeout_scale=0.05 if kind == "tftp" else 1)
        client.timing = replace(client.timing, tftp_repeat_after=1)
        unit.faults.seed(seed)
        unit.faults.loss = 0.1
        await transport.send(image := image_of(30 if kind == "tftp" else 5))
        return unit.holds(image)

    assert all(await asyncio.gather(*map(download, range(4))))


@pytest.mark.parametrize(
    ("kind", "fault", "step", "options"),
    [
        ("tftp", "drop", "open_mcode", {}),
        ("tftp", "drop", "block_mcode", {"nth": 2}),
        ("tftp", "drop", "block_mqtt", {}),  # the last block, whose loss nothing shows but the confirm
        ("tftp", "reset", "confirm_ccode", {"times": 3}),
        ("tftp", "reset", "confirm_mcode", {"after": True}),
        ("modbus", "reset", "switch", {"after": True}),
    ],
)
async def test_one_try_rides_out(stopped, kind, fault, step, options):
    unit, _, transport = await stopped(kind, timeout_scale=0.05, restarts_after_download=False)
    planned = unit.faults.inject(fault, step, **options)
    await transport.send(NEW)
    assert planned.fired
    assert unit.holds(NEW)


@pytest.mark.parametrize(
    ("kind", "fault", "step"),
    [
        ("tftp", "reset", "announce_mcode"),
        ("tftp", "corrupt", "block_mcode"),
        ("tftp", "power_cut", "block_mcode"),
        ("tftp", "power_cut", "announce_ccode"),
        ("tftp", "power_cut", "confirm_mqtt"),
        ("modbus", "reset", "begin"),
        ("modbus", "corrupt", "stage"),
        ("modbus", "power_cut", "stage"),
        ("modbus", "corrupt", "read_back"),
        ("modbus", "power_cut", "switch"),
    ],
)
async def test_failed_try_says_so_and_the_next_one_mends_it(stopped, kind, fault, step):
    unit, _, transport = await stopped(kind, timeout_scale=0.05)
    unit.faults.inject(fault, step, seconds=0.02)
    with pytest.raises(DeviceError) as failure:
        await transport.send(NEW)
    assert not isinstance(failure.value, NothingSent)
    assert unit.holds(OLD) or not transport.atomic
    await until(lambda: unit.answering)
    await transport.send(NEW)
    assert unit.holds(NEW)


@both
@pytest.mark.parametrize("cause", ["off", "off after login", "other model", "image of another model"])
async def test_failure_before_the_first_write_is_nothing_sent(stopped, kind, cause):
    unit, client, transport = await stopped(kind)
    image = image_of(3, model=Model.XM17ADT) if "model" in cause else NEW
    if cause == "other model":
        client.model = Model.XM17ADT
    elif cause == "off":
        await unit.stop()
    elif cause == "off after login":
        require_model = client.require_model

        async def then_unplug(image):
            await require_model(image)
            await unit.stop()

        client.require_model = then_unplug
    with pytest.raises(NothingSent):
        await transport.send(image)
    assert unit.holds(OLD)


async def test_nothing_is_written_without_the_profiles_signature(stopped):
    _, client, transport = await stopped("modbus", modbus_download=False)
    client.guards = Guards(before_write=lambda: pytest.fail("a write was about to be sent"))
    with pytest.raises(Refused, match="does not offer the Modbus download"):
        await transport.probe()
    with pytest.raises(NothingSent):
        await transport.send(NEW)


async def test_refused_switch_gives_the_units_reason(stopped):
    unit, _, transport = await stopped("modbus")
    unit.press_run()
    with pytest.raises(Refused, match="refused to switch: it is running"):
        await transport.send(NEW)
    assert unit.holds(OLD)


@both
async def test_guard_ends_a_download_in_mid_file(stopped, kind):
    def guard():
        if next(allowed, None) is None:
            raise Forbidden("no longer the leader")

    unit, client, transport = await stopped(kind)
    allowed, client.guards = iter(range(3)), Guards(before_write=guard)
    with pytest.raises(Forbidden):
        await transport.send(NEW)
    assert unit.holds(OLD)
