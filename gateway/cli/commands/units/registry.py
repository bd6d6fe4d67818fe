"""`xmgw unit`: the registry."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

import typer

from compiler.model.models import Model
from gateway.cli.arguments import Targets, UnitName, duration_option, given, pairs
from gateway.cli.client import connect, segment
from gateway.cli.output import AsJson, print_fields, print_json, print_table, say, warn
from gateway.differences import describe, shown, with_reason

app = typer.Typer()

_Pairs = list[str] | None
Labels = Annotated[_Pairs, typer.Option("--label", metavar="KEY=VALUE", help="May be repeated.")]
Parameters = Annotated[_Pairs, typer.Option("--param", metavar="NAME=VALUE", help="A project's parameter.")]
Options = Annotated[_Pairs, typer.Option("--option", metavar="NAME=VALUE", help="A Modbus profile's option.")]
Dhcp = Annotated[bool | None, typer.Option("--dhcp/--static", help="A unit cannot report this itself.")]
Dialect = Annotated[
    Literal["current", "srs", "xmps1000"] | None,
    typer.Option(case_sensitive=False, help="[default: current]"),
]
Binary = Annotated[
    bool | None, typer.Option("--binary/--text", help="How srs and xmps1000 files are packed.")
]
Transport = Annotated[Literal["tftp", "modbus"] | None, typer.Option(help="How programs reach it.")]
Port = Annotated[int | None, typer.Option(min=1, max=65535, help="[default: 1169]")]
TftpPort = Annotated[int | None, typer.Option(min=1, max=65535, help="[default: 69]")]
ModbusPort = Annotated[int | None, typer.Option(min=1, max=65535, help="[default: 502]")]
DeviceId = Annotated[int | None, typer.Option(min=0, max=255, help="Its Modbus unit id.  [default: 1]")]
PollVia = Annotated[Literal["xm", "modbus"] | None, typer.Option(help="How an XM unit is polled.")]
Period = Annotated[str | None, duration_option(help="Instead of the gateway's setting.")]
Zone = Annotated[str | None, typer.Option(help="The IANA zone of its clock.")]
Site = Annotated[str | None, typer.Option(help="The site whose gateway reaches it.")]
Note = Annotated[str | None, typer.Option(help="Free text.")]
Strict = Annotated[bool, typer.Option("--strict", help="Refuse a value that the unit's project cannot take.")]

_PLAIN = (
    *("host", "model", "dhcp", "dialect", "binary", "transport", "port", "tftp_port", "modbus_port"),
    *("device_id", "poll_via", "poll_interval", "drift_interval", "zone", "site", "note"),
)
_PAIRS = {"labels": "--label", "parameters": "--param", "options": "--option"}


def _registration(context: typer.Context) -> dict[str, Any]:
    arguments = context.params
    plain = {name: arguments[name] for name in _PLAIN}
    return given(**plain, **{name: pairs(option, arguments[name]) for name, option in _PAIRS.items()})


def _joined(mapping: dict[str, Any]) -> str:
    return ",".join(f"{key}={value}" for key, value in mapping.items())


def program_of(unit: dict[str, Any]) -> str:
    program = unit["program"]
    state, baseline = program["state"], f"{program['project']}@{program['revision']}"
    if not program["project"]:
        return str(state)
    return baseline if state == "in_sync" else f"{state} (was {baseline})"


def _drift_text(drift: dict[str, Any]) -> str:
    return f"{drift['name']} reads {shown(drift['live'])}, and {shown(drift['wanted'])} is wanted"


def print_units(units: Sequence[dict[str, Any]]) -> None:
    any_pending = any(unit["pending"] for unit in units)
    rows = [
        (
            unit["name"],
            unit["model"],
            unit["host"],
            unit["activity"] or (unit["health"] if unit["enabled"] else "disabled"),
            unit["mode"],
            program_of(unit),
            *([describe(unit["pending"])] if any_pending else []),
            _joined(unit["labels"]),
            "; ".join(fault["message"] for fault in unit["faults"]),
        )
        for unit in units
    ]
    columns = (
        "NAME",
        "MODEL",
        "HOST",
        "HEALTH",
        "MODE",
        "PROGRAM",
        *["PENDING"] * any_pending,
        "LABELS",
        "FAULTS",
    )
    print_table(columns, rows, empty="No units. Register one with `xmgw unit add`.")


def _done(unit: dict[str, Any], what: str, as_json: bool) -> None:
    for warning in unit.get("warnings", ()):
        warn(f"warning: {unit['name']}: {warning}")
    if as_json:
        print_json(unit)
    else:
        say(f"{unit['name']}: {what}")


def _patch(name: str, fields: dict[str, Any], **params: object) -> Any:
    return connect().request("PATCH", f"/units/{segment(name)}", json=fields, params=params).json()


@app.command()
def add(
    context: typer.Context,
    name: UnitName,
    host: Annotated[str, typer.Argument(metavar="HOST")],
    model: Annotated[str, typer.Option(help=f"{', '.join(Model)}, or the name of a Modbus profile.")],
    labels: Labels = None,
    dhcp: Dhcp = None,
    dialect: Dialect = None,
    binary: Binary = None,
    transport: Transport = None,
    port: Port = None,
    tftp_port: TftpPort = None,
    modbus_port: ModbusPort = None,
    device_id: DeviceId = None,
    poll_via: PollVia = None,
    poll_interval: Period = None,
    drift_interval: Period = None,
    parameters: Parameters = None,
    options: Options = None,
    zone: Zone = None,
    site: Site = None,
    note: Note = None,
    as_json: AsJson = False,
) -> None:
    """Register a unit. Nothing is written to it."""
    unit = connect().post("/units", {"name": name, **_registration(context)})
    _done(unit, f"added, {unit['model']} at {unit['host']}", as_json)


@app.command()
def edit(
    context: typer.Context,
    name: UnitName,
    host: Annotated[str | None, typer.Option(help="Where it is. To move it, use `unit set-address`.")] = None,
    model: Annotated[str | None, typer.Option(help="Another model, or Modbus profile.")] = None,
    labels: Labels = None,
    dhcp: Dhcp = None,
    dialect: Dialect = None,
    binary: Binary = None,
    transport: Transport = None,
    port: Port = None,
    tftp_port: TftpPort = None,
    modbus_port: ModbusPort = None,
    device_id: DeviceId = None,
    poll_via: PollVia = None,
    poll_interval: Period = None,
    drift_interval: Period = None,
    parameters: Parameters = None,
    options: Options = None,
    zone: Zone = None,
    site: Site = None,
    note: Note = None,
    unset: Annotated[
        list[str] | None,
        typer.Option(metavar="FIELD", help="Such as zone, labels.KEY or parameters.NAME. May be repeated."),
    ] = None,
    as_json: AsJson = False,
    strict: Strict = False,
) -> None:
    """Change how a unit is registered."""
    fields = _registration(context)
    for field, _, key in (text.partition(".") for text in unset or ()):
        if field not in (_PAIRS if key else (*_PLAIN, *_PAIRS)):
            raise typer.BadParameter(f"a unit has no {field!r} to unset", param_hint="--unset")
        fields[field] = {**(fields.get(field) or {}), key: None} if key else None
    if not fields:
        context.fail("Give at least one option to change.")
    unit = _patch(name, fields, **given(strict=strict or None))
    pending = describe(unit["pending"]) if "parameters" in fields else ""
    _done(unit, f"saved. Pending until `xmgw param apply`: {pending}" if pending else "saved", as_json)


@app.command()
def rename(name: UnitName, new_name: str, as_json: AsJson = False) -> None:
    """Rename a unit. It keeps its baseline and its history."""
    _done(_patch(name, {"name": new_name}), f"renamed from {name}", as_json)


@app.command()
def disable(name: UnitName, as_json: AsJson = False) -> None:
    """Stop all contact with a unit, and keep its record."""
    _done(_patch(name, {"enabled": False}), "disabled", as_json)


@app.command()
def enable(name: UnitName, as_json: AsJson = False) -> None:
    """Poll a disabled unit again."""
    _done(_patch(name, {"enabled": True}), "enabled", as_json)


@app.command()
def remove(name: UnitName, as_json: AsJson = False) -> None:
    """Remove a unit. Its events and deployments stay."""
    connect().request("DELETE", f"/units/{segment(name)}")
    _done({"name": name, "removed": True}, "removed", as_json)


@app.command()
def resolve(name: UnitName, note: Note = None, as_json: AsJson = False) -> None:
    """End the alarm of a unit that was stranded or left stopped, once a person has dealt with it."""
    unit = connect().post(f"/units/{segment(name)}/resolve", {"note": note or ""})
    unknown = "no longer stranded. Its program is unknown until it is adopted or replaced"
    _done(unit, "its alarm has ended" if unit["program"]["state"] == "in_sync" else unknown, as_json)


@app.command("list")
def list_units(
    targets: Targets = None,
    health: Annotated[
        Literal["ok", "warning", "fault", "offline", "unknown"] | None,
        typer.Option(help="Only units of this health."),
    ] = None,
    mode: Annotated[
        Literal["run", "stop", "unknown"] | None, typer.Option(help="Only units in this mode.")
    ] = None,
    program: Annotated[
        Literal["in_sync", "drifted", "blank", "unknown"] | None,
        typer.Option(help="Only units whose program is in this state."),
    ] = None,
    project: Annotated[str | None, typer.Option(help="Only units whose baseline is of this project.")] = None,
    as_json: AsJson = False,
    pending: Annotated[
        bool, typer.Option("--pending", help="Only units that do not hold all that is wanted of them.")
    ] = False,
) -> None:
    """List units as they were last polled."""
    filters = given(target=targets, health=health, mode=mode, program=program, project=project)
    filters |= given(pending=pending or None)
    units = connect().all("/units", **filters)
    if as_json:
        print_json(units)
    elif filters and not units:
        say("No unit matches.")
    else:
        print_units(units)


@app.command()
def show(name: UnitName, as_json: AsJson = False) -> None:
    """Show a unit's state, its faults and what to do about them."""
    unit = connect().get(f"/units/{segment(name)}")
    if as_json:
        print_json(unit)
        return
    program, scan_time, offset = unit["program"], unit["scan_time"], unit["clock_offset"]
    print_fields(
        [
            *((field, unit[field]) for field in ("name", "model", "host", "mac", "site", "note")),
            *((field, _joined(unit[field])) for field in _PAIRS),
            ("health", unit["health"] if unit["enabled"] else "disabled"),
            ("activity", unit["activity"]),
            ("offline since", unit["offline_since"]),
            ("cause", unit["error"]),
            ("read at", unit["read_at"] or "never"),
            ("mode", unit["mode"]),
            ("program", program_of(unit) + (f", since {program['since']}" if program["since"] else "")),
            *(("pending", with_reason(one)) for one in unit["pending"]),
            *(("changed there", _drift_text(one)) for one in unit["value_drift"]),
            ("verified by", program["verified"]),
            ("scan time", None if scan_time is None else f"{scan_time * 1000:g} ms"),
            ("clock offset", None if offset is None else f"{offset:+g} s"),
            *((key.replace("_", " "), value) for key, value in unit["diagnostics"].items()),
        ]
    )
    for fault in unit["faults"]:
        say(f"\n{fault['severity']}: {fault['message']}\n  {fault['advice']}".rstrip())
