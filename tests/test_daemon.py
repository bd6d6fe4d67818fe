"""The daemon as a service: systemd's notices, signals, logs, and a database in trouble."""

import asyncio
import json
import os
import signal
import socket
import sqlite3
import subprocess
from contextlib import closing, suppress
from pathlib import Path

import pytest
import structlog
import tomlkit

from gateway.daemon import Daemon
from gateway.errors import GatewayError
from gateway.logs import configure_logs
from gateway.settings import Settings
from gateway.supervisor import feed_watchdog
from tests import plant as plants
from tests.plant import ProcessPlant, merged, states
from tests.programs import small
from tests.support import free_port, missing, program, until

pytestmark = pytest.mark.lengthy


class Systemd:
    """The far end of a notify socket."""

    def __init__(self, link):
        self._link, self._lines = link, []
        self.environment = {"NOTIFY_SOCKET": link.getsockname().decode().replace("\0", "@")}
        self.environment["WATCHDOG_USEC"] = "800000"

    def heard(self):
        with suppress(BlockingIOError):
            while True:
                self._lines += self._link.recv(4096).decode().splitlines()
        return self._lines


@pytest.fixture
async def systemd():
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
        link.bind("")  # the kernel picks an abstract name
        link.setblocking(False)
        asyncio.get_running_loop().add_reader(link, (systemd := Systemd(link)).heard)
        yield systemd
        asyncio.get_running_loop().remove_reader(link)


async def readiness(plant):
    return await plant.http.get(f"{plant.url}/readyz")


async def ready(plant):
    return (await readiness(plant)).is_success


async def degraded_by(plant, cause):
    async def says_so():
        response = await readiness(plant)
        return response.status_code == 503 and cause in response.json()["detail"]

    await until(says_so)


async def test_service_reports_to_systemd_reloads_and_stops_at_a_safe_point(tmp_path, systemd):
    async with ProcessPlant(tmp_path) as plant:
        plant.environment = systemd.environment
        await plant.start()
        (sim,) = await plant.running("press")
        await until(lambda: "STATUS=site default: 1 of 1 units online" in systemd.heard())
        assert systemd.heard()[:2] == ["READY=1", "WATCHDOG=1"]

        async def reload(text):
            before = systemd.heard().count("READY=1")
            plant.config.write_text(text)
            plant.process.send_signal(signal.SIGHUP)
            await until(lambda: systemd.heard().count("READY=1") > before)
            return plant.log.read_text().splitlines()

        async def metrics_are_open():
            return (await plant.http.get(f"{plant.url}/metrics", headers={"Authorization": ""})).is_success

        opened = merged(plant.settings, {"metrics": {"open": True}})
        lines = await reload(tomlkit.dumps(merged(opened, {"poll": {"intervall": 1}})))
        assert "the former settings stay in use" in lines[-1] and "Did you mean poll.interval?" in lines[-1]
        assert "RELOADING=1" in systemd.heard() and not await metrics_are_open()

        changes = {"site": "north", "http": {"listen": "127.0.0.1:1"}, "log": {"format": "json"}}
        lines = await reload(tomlkit.dumps(merged(opened, changes)))
        assert [json.loads(line)["event"] for line in lines[-2:]] == [
            "the settings were reloaded; changed: log.format, metrics.open",
            "these changes need a restart: site, http.listen",
        ]
        assert await metrics_are_open() and (await plant.get("/sites"))[0]["name"] == "default"

        await plant.push(small(2))
        sim.steps.before = lambda step: step == "open_ccode" and plant.process.terminate()
        await plant.start_rollout(soak=600)
        await until(lambda: plant.process.poll() is not None)

        assert plant.process.returncode == 0 and "STOPPING=1" in systemd.heard()
        assert sim.running and not sim.mixed
        await until(lambda: sim.read("W4:000") == 2)


async def test_watchdog_goes_hungry_when_polling_or_scheduling_stalls(plant, systemd, monkeypatch):
    for name, value in systemd.environment.items():
        monkeypatch.setenv(name, value)
    await plant.add("press")
    feeding = asyncio.create_task(feed_watchdog(plant.daemon.stalled, plant.daemon.status))
    await until(lambda: "WATCHDOG=1" in systemd.heard())
    clock, later = plant.fleet.clock, plant.fleet.clock.monotonic() + 3600

    async with plant.fleet.units.get("press").lock:  # no poll can end
        with monkeypatch.context() as patch:
            patch.setattr(clock, "monotonic", lambda: later)
            await until(lambda: "STATUS=polling has stalled" in systemd.heard())
            meals = systemd.heard().count("WATCHDOG=1")
            await asyncio.wait([feeding], timeout=0.5)  # two feeding times
            assert systemd.heard().count("WATCHDOG=1") == meals

    await until(lambda: systemd.heard().count("WATCHDOG=1") > meals)
    feeding.cancel()
    await plant.call("DELETE", "/units/press")
    with monkeypatch.context() as patch:
        patch.setattr(clock, "monotonic", lambda: later + 3600)
        assert plant.daemon.stalled() == "scheduling has stalled"


async def test_second_daemon_and_taken_port_each_get_one_line(plant, tmp_path):
    second = await plant.cli("serve")
    expected = f"xmgw: another gateway is using {plant.data_dir}. Stop it, or set another data_dir\n"
    assert (second.returncode, second.stderr) == (1, expected)

    elsewhere = plant.settings | {"data_dir": tmp_path / "other"}
    with pytest.raises(GatewayError, match=r"^cannot listen on 127.0.0.1:\d+: address already in use. Set"):
        await Daemon(Settings(**elsewhere)).__aenter__()

    elsewhere |= {
        "http": {"listen": f"127.0.0.1:{free_port()}"},
        "database_url": plant.fleet.settings.store_url,
    }
    with pytest.raises(GatewayError, match="another gateway is using"):
        await Daemon(Settings(**elsewhere)).__aenter__()
    assert await ready(plant)


async def rides_out(plant, begin, end):
    """A rollout's time comes while the database is in trouble."""
    press, pump = await plant.running("press", "pump")
    await plant.push(small(2))
    rollout = await plant.start_rollout(to=["press"], require=["Idle"])
    await plant.rollout_when(rollout["id"], lambda now: states(now) == {"press": "deferred"})
    cause = await begin()
    press.write("I1:000.00", True)
    await degraded_by(plant, cause)

    pump.press_stop()
    await plant.unit_with("pump", online=True, mode="stop")
    await plant.start_rollout(to=["pump"], status=503)
    assert press.running and not press.history.touched
    assert (await plant.http.get(f"{plant.url}/healthz")).is_success

    end()
    await until(lambda: ready(plant))
    assert states(await plant.settled(rollout)) == {"press": "deployed"}
    assert "has stopped" in [event["message"] for event in await plant.get("/events", unit="pump")]


async def test_locked_database_holds_up_deployments_but_not_polls(idle_plant, monkeypatch):
    monkeypatch.setattr("gateway.store.engine.LOCK_WAIT", 1)
    plant = await idle_plant.start()
    with closing(sqlite3.connect(plant.data_dir / "gateway.db", 30, isolation_level=None)) as other:

        async def lock():
            other.execute("BEGIN IMMEDIATE")
            return "database is locked"

        await rides_out(plant, lock, other.rollback)


async def test_full_disk_holds_up_deployments_but_not_polls(tmp_path, monkeypatch):
    # A small file system that only the gateway sees, and that ends with it.
    (disk := tmp_path / "disk").mkdir()
    mounted = [
        program("unshare"),
        "-rm",
        "sh",
        "-c",
        'mount -t tmpfs -o size=16m none "$0" && exec "$@"',
        disk,
    ]
    if subprocess.run([*mounted, "true"], capture_output=True).returncode:
        missing("this machine allows no mount namespace")
    monkeypatch.setattr(plants, "XMGW", [*mounted, *plants.XMGW])
    async with ProcessPlant(tmp_path) as plant:
        await plant.start(database_url=f"sqlite:///{disk}/gateway.db", database={"min_free_mib": 2})
        filler = Path(f"/proc/{plant.process.pid}/root{disk}/filler")

        async def fill():
            free = os.statvfs(filler.parent)
            filler.write_bytes(bytes(free.f_bavail * free.f_frsize - 2**20))
            await degraded_by(plant, "the disk is nearly full")
            with filler.open("ab", 0) as stream, suppress(OSError):
                while stream.write(bytes(4096)):
                    pass
            # The write-ahead log may have room left, which these use up.
            for number in range(1000):
                body = {"name": f"t{number}", "role": "viewer"}
                if not (await plant.http.post("/tokens", json=body)).is_success:
                    break
            return "disk is full"

        await rides_out(plant, fill, filler.unlink)
        assert "Traceback" not in plant.log.read_text()


def test_journald_gets_priorities_and_one_line_for_each_entry(capfd, monkeypatch):
    monkeypatch.setattr("logging.root.handlers", [])
    monkeypatch.setattr("logging.root.level", 30)
    monkeypatch.setattr("sys.stderr", os.fdopen(os.dup(2), "w"))
    monkeypatch.setenv("JOURNAL_STREAM", f"{os.fstat(2).st_dev}:{os.fstat(2).st_ino}")
    before = structlog.get_config()
    try:
        configure_logs()
        structlog.get_logger().warning("a unit is offline", unit="press", cause="no\nanswer at all")
        structlog.get_logger().error("it failed", exc_info=ValueError("why"))
    finally:
        structlog.configure(**before)

    assert capfd.readouterr().err.splitlines() == [
        r'<4>a unit is offline unit=press cause="no\nanswer at all"',
        "<3>it failed",
        "<3>ValueError: why",
    ]
