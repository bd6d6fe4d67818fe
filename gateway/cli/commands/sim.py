"""`xmgw sim`: simulated units on loopback, until a signal ends them."""

import asyncio
import csv
import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AsyncExitStack, contextmanager
from ipaddress import IPv4Address
from pathlib import Path
from typing import Annotated, NamedTuple

import typer
import uvloop

from compiler.codes.image import build_image
from compiler.load import load
from compiler.model.parameters import without_secrets
from compiler.model.project import Project
from compiler.model.settings import Model, parse_model
from compiler.readers.source import read_source
from gateway.cli.output import AsJson, print_json, print_table, warn
from gateway.errors import GatewayError, Invalid
from gateway.limits import raise_file_limit
from gateway.names import check_name
from gateway.simulator.modbus.mcp4 import SimMcp4
from gateway.simulator.modbus.unit import ModbusUnit
from gateway.simulator.modbus.xlogic import SimXLogic
from gateway.simulator.xm.switches import parse_quirks, plan_fault
from gateway.simulator.xm.unit import SimUnit, is_loopback

app = typer.Typer()

COLUMNS = ("name", "host", "model", "port", "tftp_port", "modbus_port")
_MODBUS_MODELS: dict[str, Callable[[str, int], ModbusUnit]] = {"MCP-4": SimMcp4, "xLogic": SimXLogic}
_MOST_UNITS = 20_000
_SPARE_FILES = 64


class _Member(NamedTuple):
    name: str
    model: str
    unit: SimUnit | ModbusUnit

    @property
    def row(self) -> tuple[object, ...]:
        unit = self.unit
        others = (unit.tftp_port, unit.modbus_port) if isinstance(unit, SimUnit) else (None, unit.port)
        return self.name, unit.host, self.model, unit.port, *others


@contextmanager
def _about(option: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise Invalid(f"{option}: {error}") from None


def _model(text: str) -> str:
    for name in _MODBUS_MODELS:
        if name.upper().replace("-", "") == "".join(filter(str.isalnum, text.upper())):
            return name
    try:
        return parse_model(text)
    except ValueError:
        raise ValueError(f"{text!r} is not simulated. Use {', '.join([*Model, *_MODBUS_MODELS])}") from None


def _places(count: int, first_address: str | None, base_port: int, width: int) -> list[tuple[str, int]]:
    """Each unit's host and first port."""
    if first_address is None:
        places = [("127.0.0.1", base_port and base_port + width * index) for index in range(count)]
    elif is_loopback(first_address) and (IPv4Address(first_address) + count).is_loopback:
        places = [(str(IPv4Address(first_address) + index), base_port) for index in range(count)]
    else:
        raise Invalid(
            f"--first-address: units listen only in 127.0.0.0/8, and not all {count} would. Try 127.0.1.1"
        )
    if (last := places[-1][1] + width - 1) > 65535:
        raise Invalid(f"--base-port: the last unit would need port {last}. Choose a lower one")
    return places


@app.command()
def sim(
    units: Annotated[int, typer.Option(min=1, max=_MOST_UNITS, help="How many.")] = 1,
    model: Annotated[
        list[str] | None,
        typer.Option(
            help=f"{', '.join([*Model, *_MODBUS_MODELS])}. Several take turns.  [default: XM-14-DT]"
        ),
    ] = None,
    base_port: Annotated[
        int, typer.Option(min=0, max=65535, help="The first port; each unit takes three. 0: any free ones.")
    ] = 0,
    first_address: Annotated[
        str | None, typer.Option(help="Give each unit its own loopback address, and all the same ports.")
    ] = None,
    program: Annotated[Path | None, typer.Option(help="A source that the XM units hold and run.")] = None,
    quirk: Annotated[list[str] | None, typer.Option(help="NAME=VALUE: how the firmware behaves.")] = None,
    fault: Annotated[
        list[str] | None, typer.Option(help="loss=10%, delay=50ms, split, silent or KIND@STEP.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="For random faults, and for the MAC addresses.")] = 0,
    prefix: Annotated[str, typer.Option(help="What the units' names start with.")] = "sim",
    poll_only: Annotated[
        bool, typer.Option("--poll-only", help="No TFTP or Modbus port on XM units.")
    ] = False,
    csv_file: Annotated[
        Path | None, typer.Option("--csv", help="Write the units there for `unit import`, not as a table.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Run simulated units on loopback, until interrupted."""
    project = load(read_source(program), program.stem).project if program else None
    with _about("--model"):
        models = [_model(text) for text in model or [project.model if project else Model.XM14DT]]
    with _about("--quirk"):
        quirks = parse_quirks(quirk or ())
    digits = max(2, len(str(units)))
    with _about("--prefix"):
        check_name(f"{prefix}-{units:0{digits}}")
    _check_fit(models, project, for_xm=bool(project or quirk or fault))
    width = 3 if not poll_only and any(isinstance(one, Model) for one in models) else 1
    places = _places(units, first_address, base_port, width)
    raise_file_limit((width + 1) * units + _SPARE_FILES)

    fleet = []
    for index, (host, port) in enumerate(places):
        name, kind = f"{prefix}-{index + 1:0{digits}}", models[index % len(models)]
        if not isinstance(kind, Model):
            fleet.append(_Member(name, kind, _MODBUS_MODELS[kind](host, port)))
            continue
        tftp, modbus = (None, None) if poll_only else (port and port + 1, port and port + 2)
        unit = SimUnit(
            name, kind, host=host, port=port, tftp_port=tftp, modbus_port=modbus, quirks=quirks, seed=seed
        )
        unit.faults.seed(seed * _MOST_UNITS + index)
        with _about("--fault"):
            for text in fault or ():
                plan_fault(unit.faults, text)
        fleet.append(_Member(name, kind, unit))
    uvloop.run(_serve(fleet, project, csv_file, as_json))


def _check_fit(models: Sequence[str], project: Project | None, *, for_xm: bool) -> None:
    xm_models = {one for one in models if isinstance(one, Model)}
    if for_xm and not xm_models:
        raise Invalid(
            "--program, --quirk and --fault apply only to XM units. Leave them out, or add an XM model"
        )
    if project and not project.configured:
        raise Invalid(
            "--program: a unit needs a configuration too. Give the folder that holds the Config.csv"
        )
    if project and (others := xm_models - {project.model}):
        raise Invalid(f"--program: it is for an {project.model}, not an {others.pop()}. Leave out --model")


async def _serve(
    fleet: Sequence[_Member], project: Project | None, csv_file: Path | None, as_json: bool
) -> None:
    ended = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, ended.set)
    async with AsyncExitStack() as running:
        for name, _, unit in fleet:
            if ended.is_set():
                return
            if project and isinstance(unit, SimUnit):
                unit.hand_download(build_image(without_secrets(project), unit.network, unit=name))
            try:
                await unit.start()
            except OSError as error:
                raise GatewayError(
                    f"{name} cannot listen on {unit.host}, from port {unit.port} on: "
                    f"{os.strerror(error.errno or 0)}. Choose another --base-port"
                ) from None
            running.push_async_callback(unit.stop)
        _announce([member.row for member in fleet], csv_file, as_json)
        await ended.wait()


def _announce(rows: Sequence[Sequence[object]], csv_file: Path | None, as_json: bool) -> None:
    if csv_file:
        with csv_file.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([COLUMNS, *rows])
    if as_json:
        print_json([dict(zip(COLUMNS, row, strict=True)) for row in rows])
    elif not csv_file:
        print_table(COLUMNS, rows)
    sys.stdout.flush()
    warn(f"{len(rows)} simulated {'unit is' if len(rows) == 1 else 'units are'} listening. Ctrl-C ends it.")
