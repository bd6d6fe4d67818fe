"""Finding out what is wrong with a unit, and how its firmware really talks. Both only read."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from datetime import datetime
from importlib.metadata import version
from typing import Any, Literal, Protocol

from typing_extensions import TypedDict

from gateway.devices.addressing import resolve
from gateway.devices.modbus.link.wire import NoReply
from gateway.devices.protocols import BadReply, Reading, Severity, Tag, Unreadable
from gateway.devices.xm.client import XmClient
from gateway.devices.xm.probe import Exchange, probe
from gateway.devices.xm.transports import make_transport
from gateway.durations import format_duration
from gateway.errors import Forbidden, GatewayError
from gateway.fleet.actors import Actor
from gateway.fleet.events import Event
from gateway.fleet.needs import HasPoller, HasProfiles, HasPrograms, HasRelay
from gateway.fleet.unit import XM_MODELS, ProgramState, Unit
from gateway.operations.clocks import offset_of, zone_of
from gateway.operations.exclusive import hold_unit, look

_XM_CHECKS = ("reachability", "login", "model", "identity", "status", "program", "clock")
_MODBUS_CHECKS = ("reachability", "status", "clock")
_IF_IT_FAILS = {
    "reachability": "Check its power and cable, the registered host and port, and any firewall between.",
    "login": "Something listens there, but not as an XM unit does. Close the vendor's tool, which may hold "
    "its only connection, check the address, and run `xmgw unit probe`.",
    "polling": "It is polled over Modbus, which only a program with a server table answers. Check "
    "`--modbus-port`, or poll it on its own port: `xmgw unit edit NAME --poll-via xm`.",
    "transport": "Use the vendor's download: `xmgw unit edit NAME --transport tftp`.",
}
_IF_MODBUS_FAILS = {  # by whether it took the connection
    False: "Check its power and cable, its host and `--modbus-port`, and any firewall between.",
    True: "Check its `--device-id`, its `--modbus-port` and its tags' addresses. A slow device may need the "
    "option `connect_pause` or `request_pause`.",
}
_TAGS_SHOWN = 10
_ASK_THE_PROBE = "Run `xmgw unit probe` to see what it answers."
_REPORTED_ELSEWHERE = ("wrong_model", "replaced_device", "no_program")


class Needs(HasProfiles, HasPrograms, HasPoller, HasRelay, Protocol): ...


@dataclass(frozen=True, slots=True)
class Finding:
    check: str
    result: Literal["ok", "warning", "failed", "skipped"]
    detail: str
    advice: str = ""


class DoctorDocument(TypedDict):
    unit: str
    ok: bool
    checks: list[Finding]


class Transcript(TypedDict):
    unit: str
    model: str
    time: datetime
    gateway_version: str
    matches: bool
    exchanges: list[Exchange]


class _Examination:
    """Goes on until a check fails that the later ones depend on."""

    def __init__(self, fleet: Needs, unit: Unit) -> None:
        self.findings: list[Finding] = []
        self._fleet, self._unit = fleet, unit
        self._check = "reachability"  # the one under way

    async def make(self) -> None:
        unit = self._unit
        try:
            if not unit.config.enabled:
                self.findings.append(
                    Finding(self._check, "failed", "it is disabled", "Run `xmgw unit enable`.")
                )
            else:
                await (self._examine_xm(unit.require_client()) if unit.is_xm else self._examine_modbus())
        except GatewayError as error:
            advice = "" if isinstance(error, Forbidden) else _IF_IT_FAILS.get(self._check, _ASK_THE_PROBE)
            if advice and not unit.is_xm:
                advice = _IF_MODBUS_FAILS[isinstance(error, NoReply | BadReply)]
            self.findings.append(Finding(self._check, "failed", str(error), advice))
        made = {finding.check for finding in self.findings}
        left = [check for check in (_XM_CHECKS if unit.is_xm else _MODBUS_CHECKS) if check not in made]
        self.findings += [Finding(check, "skipped", "it depends on the check that failed") for check in left]

    def _passed(self, detail: str, then: str) -> None:
        self.findings.append(Finding(self._check, "ok", detail))
        self._check = then

    async def _examine_modbus(self) -> None:
        config = self._unit.config
        unit = self._unit
        named = [unit.sampler.named(name) for name in unit.values] if unit.sampler else []
        tags, ip = [found[0] for found in named if found], await resolve(config.host, self._fleet.guards)
        reading = await unit.require_driver().poll(tuple(tag.point for tag in tags))
        self._passed(f"{ip}:{config.modbus_port} answers as device {config.device_id}", "status")
        self.findings += self._status(reading)
        profile = self._fleet.profiles.get(config.model)
        self.findings.append(
            self._clock(reading, profile.clock.writable)
            if profile.clock
            else Finding("clock", "skipped", "it has none")
        )
        self.findings += _unreadable_tags(tags, reading)

    async def _examine_xm(self, client: XmClient) -> None:
        unit = self._unit
        client.close()  # a unit may allow only one connection
        (await client.connect()).close()
        self._passed(f"{client.endpoint.host}:{client.endpoint.port} accepts connections", "login")
        login = await client.login()
        self._passed(f"it answers, in {login.mode}", "model")
        if not login.model_matches:
            self.findings.append(_other_model(unit, await client.identify()))
            return
        self._passed(f"it is an {client.model}", "identity")
        details = await client.network_details()
        if unit.program.mac not in (None, details.mac):
            await look(self._fleet, unit)
        if fault := unit.conditions.get("replaced_device") if unit.program.mac != details.mac else None:
            self.findings.append(Finding("identity", "failed", fault.message, fault.advice))
            return
        self._passed(
            f"MAC {details.mac}, {details.address}/{details.mask}, router {details.router}", "status"
        )
        reading = await look(self._fleet, unit)
        self.findings += [*self._status(reading), _program(unit), self._clock(reading)]
        if unit.config.poll_via == "modbus":
            await self._examine_polling()
        if unit.config.transport == "modbus":
            self._check = "transport"
            await make_transport("modbus", client).probe()
            self._passed("it offers the Modbus download", "")

    async def _examine_polling(self) -> None:
        """The other checks ask the unit's own port, which says nothing about its Modbus server."""
        unit, self._check = self._unit, "polling"
        await self._fleet.programs.load_project(unit)
        faults = (await unit.require_driver().poll()).faults
        if fault := next((one for one in faults if one.code == "status_unreadable"), None):
            self.findings.append(Finding("polling", "warning", fault.message, fault.advice))
        else:
            self._passed(f"it shows its status over Modbus, on port {unit.config.modbus_port}", "")

    def _status(self, reading: Reading) -> Iterator[Finding]:
        every = (*self._unit.conditions.values(), *reading.faults)
        faults = [
            one for one in every if one.severity is not Severity.INFO and one.code not in _REPORTED_ELSEWHERE
        ]
        for fault in faults:
            yield Finding(
                "status",
                "failed" if fault.severity is Severity.FAULT else "warning",
                fault.message,
                fault.advice,
            )
        if not faults:
            firmware = reading.diagnostics.get("firmware")
            yield Finding("status", "ok", "no faults" + (f", firmware {firmware}" if firmware else ""))

    def _clock(self, reading: Reading, writable: bool = True) -> Finding:
        set_it = "run `xmgw unit set-clock`" if writable else "set it at the device"
        offset, zone = offset_of(self._fleet, self._unit, reading), zone_of(self._fleet, self._unit)
        if offset is None:
            return Finding("clock", "warning", "it shows no date", f"{set_it.capitalize()}.")
        if abs(offset) <= self._fleet.settings.clocks.tolerance:
            return Finding("clock", "ok", f"it shows the time in {zone}")
        side = "ahead of" if offset > 0 else "behind"
        detail = f"it is {format_duration(abs(offset))} {side} the time in {zone}"
        advice = f"If that is not its zone, use `xmgw unit edit --zone`. Otherwise {set_it}."
        return Finding("clock", "warning", detail, advice)


def _unreadable_tags(tags: Sequence[Tag], reading: Reading) -> Iterator[Finding]:
    bad = [(tag, one) for tag, one in zip(tags, reading.values, strict=True) if isinstance(one, Unreadable)]
    advice = "Compare its address and type with the device's manual."
    for tag, value in bad[:_TAGS_SHOWN]:
        yield Finding("tags", "warning", f"{tag.name} at {tag.point.address}: {value.reason}", advice)
    if more := bad[_TAGS_SHOWN:]:
        yield Finding("tags", "warning", f"{len(more)} more cannot be read", "See `xmgw tag values`.")


def _other_model(unit: Unit, found: str | None) -> Finding:
    detail = f"it is {f'an {found}' if found else 'of an unknown model'}, not an {unit.config.model}"
    command = f"xmgw unit edit {unit.name} --model {found}"
    advice = f"run `{command}`" if found in XM_MODELS else "the gateway cannot handle it"
    return Finding("model", "failed", detail, f"Check the address. If that is right, {advice}.")


def _program(unit: Unit) -> Finding:
    program, baseline = unit.program, unit.program.baseline
    label = f"{baseline.project}@{baseline.revision}" if baseline else ""
    if program.state is ProgramState.IN_SYNC:
        return Finding("program", "ok", f"it holds {label}")
    if program.state is ProgramState.BLANK:
        advice = f"`xmgw unit restore` gives it {label}." if baseline else "Roll a project out to it."
        return Finding("program", "warning", "it holds no program", advice)
    if program.mixed:
        advice = "Do not start it. Roll out or restore a program."
        return Finding(
            "program", "failed", "a transfer was interrupted: it may hold parts of two programs", advice
        )
    if baseline:
        advice = "Keep the change with `xmgw unit adopt`, or undo it with `xmgw unit restore`."
        return Finding("program", "warning", f"it holds another program than {label}", advice)
    return Finding("program", "warning", "it has no baseline to roll back to", "Run `xmgw unit adopt`.")


class Diagnosis:
    """Reached through the relay."""

    def __init__(self, fleet: Needs) -> None:
        self._fleet = fleet
        self.doctor = fleet.relay.offer("doctor", self._doctor)
        self.probe = fleet.relay.offer("probe", self._probe)

    async def _doctor(self, unit: Unit, actor: Actor) -> dict[str, Any]:
        examination = _Examination(self._fleet, unit)
        async with hold_unit(self._fleet, unit):
            await examination.make()
        failed = [finding.check for finding in examination.findings if finding.result == "failed"]
        message = f"was examined: {f'the {failed[0]} check failed' if failed else 'no check failed'}"
        self._fleet.events.emit(Event("unit.examined", message, unit=unit, actor=actor))
        return {"unit": unit.name, "ok": not failed, "checks": list(map(asdict, examination.findings))}

    async def _probe(self, unit: Unit, actor: Actor) -> Transcript:
        async with hold_unit(self._fleet, unit):
            exchanges = await probe(unit.require_client())
        matching = sum(exchange.matches for exchange in exchanges)
        message = f"was probed: {matching} of {len(exchanges)} exchanges match the protocol"
        self._fleet.events.emit(Event("unit.probed", message, unit=unit, actor=actor))
        return {
            "unit": unit.name,
            "model": unit.config.model,
            "time": self._fleet.clock.now(),
            "gateway_version": version("xm-gateway"),
            "matches": matching == len(exchanges),
            "exchanges": exchanges,
        }
