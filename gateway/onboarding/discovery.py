"""Finding XM units in one address range, read-only and at a bounded rate."""

import asyncio
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field
from ipaddress import IPv4Network

from pydantic import BaseModel, ConfigDict, Field

from compiler.model.settings import Model
from gateway.devices.addressing import resolve
from gateway.devices.protocols import DeviceError, Mode
from gateway.devices.xm.client import XmClient
from gateway.devices.xm.endpoint import Endpoint
from gateway.devices.xm.link import NoConnection
from gateway.errors import Conflict, Forbidden, GatewayError, Invalid
from gateway.fleet.actors import Actor
from gateway.fleet.events import Event
from gateway.fleet.needs import HasUnits
from gateway.fleet.unit import XM_MODELS, Unit
from gateway.fleet.unit_config import Pairs, Port, UnitConfig, parse_config
from gateway.names import Key, Text
from gateway.operations.exclusive import for_each, hold_unit

WIDEST = 20
_OPEN_SOCKETS = 256  # a silent /24 then takes one time-out


class Search(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    range: Text = Field(description="Like 192.168.15.0/24, and no larger than /20.")
    port: Port = 1169
    add: bool = Field(default=False, description="Register the units that are new.")
    prefix: Key = Field(default="xm", max_length=40, description="They are named PREFIX-192-168-15-60.")
    labels: Pairs = {}
    tftp_port: Port = 69
    modbus_port: Port = 502


@dataclass(slots=True)
class Found:
    host: str
    model: str | None = None
    mac: str | None = None
    address: str | None = None  # its own, which NAT may hide
    mask: str | None = None
    router: str | None = None
    mode: Mode = Mode.UNKNOWN
    unit: str | None = None  # its name, if it is registered
    added: bool = False
    note: str = ""


@dataclass(slots=True)
class Findings:
    range: str
    probed: int
    not_allowed: int  # addresses that the allow-list kept out
    found: list[Found] = field(default_factory=list)


def parse_range(text: str) -> IPv4Network:
    try:
        network = IPv4Network(text.strip(), strict=False)
    except ValueError:
        raise Invalid(f"{text[:80]!r} is not an IPv4 range. Write it like 192.168.15.0/24") from None
    if network.prefixlen < WIDEST:
        raise Invalid(
            f"{network} has {network.num_addresses:,} addresses, more than a /{WIDEST}. Search it in parts"
        )
    if network.is_multicast or network.is_reserved or network.network_address.packed[0] == 0:
        raise Invalid(f"{network} holds no addresses of single devices")
    return network


class Discovery:
    def __init__(self, fleet: HasUnits) -> None:
        self._fleet = fleet
        self._searching = asyncio.Lock()

    async def search(self, search: Search, actor: Actor) -> Findings:
        fleet = self._fleet
        actor.require_whole_fleet("discovery")
        network = parse_range(search.range)
        every = [str(address) for address in network.hosts()]
        if not (hosts := [host for host in every if self._is_allowed(host)]):
            raise Forbidden(
                f"{network} is outside network.allow in the settings. Add it there, or correct it"
            )
        self._registration(search, hosts[0], Model.XM14DT)  # a bad label is refused before the search
        if self._searching.locked():
            raise Conflict("another discovery is under way. Try again when it has ended")
        async with self._searching:
            message = f"{network} was searched for units, on port {search.port}"
            await fleet.events.write(Event("discovery.started", message, actor=actor, target=str(network)))
            found = await self._sweep(hosts, search.port)
            self._note_known_devices(found)
            if search.add:
                await self._add(found, search, actor)
        return Findings(str(network), len(hosts), len(every) - len(hosts), found)

    def _is_allowed(self, host: str) -> bool:
        with suppress(Forbidden):
            self._fleet.check_allowed(host)
            return True
        return False

    async def _registered(self, port: int) -> dict[str, Unit]:
        """By IP address."""
        fleet, known = self._fleet, {}

        async def enter(unit: Unit) -> None:
            with suppress(GatewayError):
                known[await resolve(unit.config.host, fleet.guards)] = unit

        ours = [
            unit for unit in fleet.units if unit.is_xm and (unit.site, unit.config.port) == (fleet.site, port)
        ]
        await for_each(ours, enter)
        return known

    async def _sweep(self, hosts: list[str], port: int) -> list[Found]:
        fleet, known = self._fleet, await self._registered(port)
        room, probes = asyncio.Semaphore(_OPEN_SOCKETS), []
        async with asyncio.TaskGroup() as group:
            for host in hosts:
                await room.acquire()
                probes.append(group.create_task(self._probe(Endpoint(host, port), known.get(host))))
                probes[-1].add_done_callback(lambda _: room.release())
                await fleet.clock.sleep(1 / fleet.settings.discovery.rate)
        return [found for probe in probes if (found := probe.result())]

    async def _probe(self, endpoint: Endpoint, unit: Unit | None) -> Found | None:
        fleet, found = self._fleet, Found(endpoint.host, unit=unit.name if unit else None)
        client = XmClient(endpoint, Model.XM14DT, timing=fleet.timing, guards=fleet.guards, clock=fleet.clock)
        try:
            # A registered unit may be disabled, or in the middle of a download.
            async with hold_unit(fleet, unit) if unit else nullcontext():
                await _identify(unit.require_client() if unit else client, found)
        except NoConnection:
            return None
        except DeviceError as error:
            found.note = f"something listens here, but not as an XM unit does: {error}"
        except GatewayError as error:
            found.note = f"not asked: {error}"
        return found

    def _note_known_devices(self, found: list[Found]) -> None:
        by_mac = {unit.program.mac: unit for unit in self._fleet.units if unit.program.mac}
        for one in found:
            if not one.unit and one.mac and (unit := by_mac.get(one.mac)):
                one.unit = unit.name
                one.note = f"registered at {unit.config.host}. If it has moved, use `xmgw unit edit --host`"

    def _registration(self, search: Search, host: str, model: str) -> UnitConfig:
        shared = search.model_dump(include={"labels", "port", "tftp_port", "modbus_port"})
        return parse_config(
            {"name": f"{search.prefix}-{host.replace('.', '-')}", "host": host, "model": model, **shared}
        )

    async def _add(self, found: list[Found], search: Search, actor: Actor) -> None:
        registry = self._fleet.units
        new = [one for one in found if not one.unit and one.model in XM_MODELS]
        configs = [
            registry.settled(self._registration(search, one.host, one.model or ""), actor) for one in new
        ]
        clashes = registry.clashes([(None, config) for config in configs])
        await registry.apply(
            [(None, one) for index, one in enumerate(configs) if index not in clashes], actor
        )
        for index, (one, config) in enumerate(zip(new, configs, strict=True)):
            if index in clashes:
                one.note = f"not added: {clashes[index]}"
            else:
                one.unit, one.added = config.name, True


async def _identify(client: XmClient, found: Found) -> None:
    found.mode = (await client.login()).mode
    try:
        found.model = await client.identify()
        if found.model not in XM_MODELS:
            found.note = f"the {found.model or 'unknown model'} is not supported"
        details = await client.network_details()
    except DeviceError as error:
        found.note = str(error)
    else:
        found.mac, found.address, found.mask, found.router = (
            details.mac,
            details.address,
            details.mask,
            details.router,
        )
