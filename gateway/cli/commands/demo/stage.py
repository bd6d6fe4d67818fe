"""The demo's broker, units and daemon."""

import asyncio
import os
import socket
from contextlib import AsyncExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from compiler.model.settings import Model
from gateway.cli.client import Client
from gateway.daemon import Daemon
from gateway.locations import DEFAULT_LISTEN, TOKEN_FILE
from gateway.settings import Settings
from gateway.simulator.modbus.mcp4 import SimMcp4
from gateway.simulator.modbus.xlogic import SimXLogic
from gateway.simulator.xm.quirks import Quirks
from gateway.simulator.xm.unit import SimUnit
from gateway.tasks import Tasks

HOST = "127.0.0.1"
_AREAS = {"east": Model.XM14DT, "north": Model.XM14DT, "west": Model.XM17ADT}
_AUTO, _FLOATS = "I1:000.00", {"I1:000.01": 10, "I1:000.02": 50, "I1:000.03": 75, "I1:000.04": 95}
_PUMPS = ("Q0:000.00", "Q0:000.01")


@dataclass(frozen=True)
class Stage:
    client: Client
    folder: Path
    broker_port: int
    units: dict[str, SimUnit]
    registrations: list[dict[str, Any]]


def _free_port(wanted: int) -> int:
    """The usual port if it is free, or else any."""
    try:
        probe = socket.create_server((HOST, wanted))
    except OSError:
        probe = socket.create_server((HOST, 0))
    with probe:
        return int(probe.getsockname()[1])


async def _start_broker(stack: AsyncExitStack) -> int:
    from amqtt.broker import Broker

    port = _free_port(0)
    plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    broker = Broker({"listeners": {"default": {"type": "tcp", "bind": f"{HOST}:{port}"}}, "plugins": plugins})
    await broker.start()
    stack.push_async_callback(broker.shutdown)
    return port


async def _fill_wells(units: list[SimUnit]) -> None:
    """Water runs into each well, and the unit's own program pumps it out."""
    levels = [5.0 * number for number in range(len(units))]
    while True:
        await asyncio.sleep(1)
        for number, unit in enumerate(units):
            pumping = sum(bool(unit.read(pump)) for pump in _PUMPS)
            levels[number] = max(0, min(100, levels[number] + 1.5 - 5 * pumping))
            unit.write(_AUTO, True)
            for address, height in _FLOATS.items():
                unit.write(address, levels[number] > height)


def _settings(folder: Path, broker_port: int) -> Settings:
    asked = os.environ.get("XMGW_HTTP__LISTEN")
    # The user's own settings may name a real database, broker or plant.
    for name in [name for name in os.environ if name.upper().startswith("XMGW_")]:
        del os.environ[name]
    listen = asked or f"{HOST}:{_free_port(int(DEFAULT_LISTEN.rpartition(':')[2]))}"
    settings = {
        "data_dir": folder,
        "http": {"listen": listen if listen.startswith("127.") else f"{HOST}:0"},
        "mqtt": {"url": f"mqtt://{HOST}:{broker_port}"},
        "poll": {"drift_interval": 5},
        "xm": {"pause_scale": 0.1},
        "network": {"allow": ["127.0.0.0/8"]},
        "forcing": {"enabled": True},
        "parameters": {"online": True},
        "metrics": {"open": True},
    }
    return Settings(**settings)  # type: ignore[arg-type]


async def set_stage(stack: AsyncExitStack, folder: Path) -> Stage:
    broker_port = await _start_broker(stack)
    units: dict[str, SimUnit] = {}
    registrations: list[dict[str, Any]] = []
    for area, model in _AREAS.items():
        for number in range(1, 5):
            name = f"{area}-{number}"
            unit = units[name] = SimUnit(name, model, quirks=Quirks(restart_seconds=0.3))
            await stack.enter_async_context(unit)
            ports = {"port": unit.port, "tftp_port": unit.tftp_port, "modbus_port": unit.modbus_port}
            transport = "modbus" if number == 4 else "tftp"
            registrations.append(
                {"name": name, "model": model, "labels": {"area": area}, "transport": transport, **ports}
            )
    for name, kind, device in (("lighting", "MCP-4", SimMcp4()), ("gate", "xLogic", SimXLogic())):
        await stack.enter_async_context(device)
        registrations.append(
            {"name": name, "model": kind, "labels": {"area": "yard"}, "modbus_port": device.port}
        )
    wells = Tasks()
    stack.push_async_callback(wells.cancel)
    wells.start(_fill_wells(list(units.values())))
    daemon = await stack.enter_async_context(Daemon(_settings(folder, broker_port)))
    client = Client(daemon.url, (folder / TOKEN_FILE).read_text().strip())
    return Stage(client, folder, broker_port, units, [{"host": HOST, **one} for one in registrations])
