"""`xmgw profile`: Modbus profiles, and what a Modbus device can tell beyond its polls."""

import sys
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from gateway.cli.arguments import unit_names
from gateway.cli.client import connect, segment
from gateway.cli.output import AsJson, print_fields, print_json, print_table, printable, say, warn
from gateway.errors import Conflict, Invalid

app = typer.Typer()

File = Annotated[Path, typer.Argument(metavar="FILE")]
Name = Annotated[str, typer.Argument(metavar="NAME")]
Unit = Annotated[str, typer.Argument(metavar="UNIT", autocompletion=unit_names)]
_MORE_THAN_ANY = 1 << 20  # the profile's reader states the limit


def _content(file: Path, most: int = _MORE_THAN_ANY) -> tuple[bytes, str]:
    with file.open("rb") as opened:
        return opened.read(most), file.name if file.name.isprintable() else "the profile"


@app.command()
def check(file: File, as_json: AsJson = False) -> None:
    """Check a profile. This needs no gateway."""
    from gateway.devices.modbus.models.catalog import parse_profile

    profile = parse_profile(*_content(file))
    if as_json:
        print_json({"name": profile.name, "tags": len(profile.tags), "faults": len(profile.rules)})
    else:
        say(f"{profile.name}: no mistakes. Tags: {len(profile.tags)}, faults: {len(profile.rules)}")


@app.command()
def convert(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A register map in CSV or XLSX.")],
    name: Annotated[str, typer.Option(help="The profile's name.")],
    numbering: Annotated[
        Literal["40001", "0", "1"] | None, typer.Option(help="What the map calls the first holding register.")
    ] = None,
    table: Annotated[
        Literal["holding", "input", "coil", "discrete"] | None, typer.Option(help="For rows that name none.")
    ] = None,
    word_order: Annotated[
        Literal["abcd", "cdab", "badc", "dcba"] | None, typer.Option(help="Of 32- and 64-bit values.")
    ] = None,
    sheet: Annotated[str | None, typer.Option(help="Where several sheets list registers.")] = None,
    skip_bad: Annotated[bool, typer.Option("--skip-bad", help="Leave faulty rows out.")] = False,
    as_json: AsJson = False,
) -> None:
    """Print a profile made from a register map. This needs no gateway."""
    from gateway.onboarding.register_maps import conversion
    from gateway.onboarding.register_maps.addresses import Ambiguous
    from gateway.onboarding.sheets import MAX_BYTES

    data, file_name = _content(file, MAX_BYTES + 1)
    given: dict[str, Any] = {"numbering": numbering, "table": table, "word_order": word_order, "sheet": sheet}
    while True:
        try:
            made = conversion.convert(data, file_name, name, skip_bad=skip_bad, **given)
            break
        except Ambiguous as doubt:
            if not sys.stdin.isatty():
                raise
            given[doubt.option] = _ask(doubt.question, doubt.choices)
    for warning in made.warnings:
        warn(warning)
    if as_json:
        print_json({"name": name, "tags": made.tags, "text": made.text, "warnings": made.warnings})
    else:
        typer.echo(made.text.encode(), nl=False)  # TOML is UTF-8, whatever the terminal is


def _ask(question: str, choices: dict[str, str]) -> str:
    """On stderr, for stdout is the profile."""
    warn("\n".join([question, *(f"  {value}  {meaning}" for value, meaning in choices.items())]))
    while answer := sys.stdin.readline():
        if answer.strip().lower() in choices:
            return answer.strip().lower()
        warn(f"Type one of {', '.join(choices)}.")
    raise Invalid(f"{question} It got no answer")


@app.command()
def add(file: File, as_json: AsJson = False) -> None:
    """Store a profile, or replace the one of its name. Its units follow at once."""
    content, name = _content(file)
    profile = connect().request("POST", "/profiles", content=content, params={"file": name}).json()
    if as_json:
        print_json(profile)
    else:
        say(f"{profile['name']}: stored. Register units with `xmgw unit add --model {profile['name']}`")


@app.command()
def remove(name: Name, as_json: AsJson = False) -> None:
    """Remove a profile that no unit uses."""
    connect().request("DELETE", f"/profiles/{segment(name)}")
    if as_json:
        print_json({"name": name, "removed": True})
    else:
        say(f"{name}: removed")


@app.command("list")
def list_profiles(as_json: AsJson = False) -> None:
    """List the built-in profiles and your own."""
    profiles = connect().all("/profiles")
    if as_json:
        print_json(profiles)
        return
    rows = [
        (one["name"], "built in" if one["built_in"] else "own", one["units"], one["description"])
        for one in profiles
    ]
    print_table(("NAME", "KIND", "UNITS", "DESCRIPTION"), rows)


@app.command()
def show(
    name: Name,
    toml: Annotated[bool, typer.Option("--toml", help="Print your own profile's file.")] = False,
    as_json: AsJson = False,
) -> None:
    """Show a profile's tags and faults."""
    profile = connect().get(f"/profiles/{segment(name)}")
    if as_json:
        print_json(profile)
    elif toml and profile["built_in"]:
        raise Conflict(
            f'{name} is built in. To change it, write a profile with extends = "{profile["name"]}"'
        )
    elif toml:
        print(printable(profile["text"].replace("\r\n", "\n")), end="")
    else:
        fields = ("name", "description", "port", "device_id", "clock", "units")
        print_fields((field.replace("_", " "), profile[field]) for field in fields)
        usual = ("name", "address", "type", "scale", "offset", "unit", "deadband", "interval")
        rare = [
            key for key in ("length", "mask", "no_value", "exponent") if any(t[key] for t in profile["tags"])
        ]
        tags = [{**tag, "mask": tag["mask"] and f"0x{tag['mask']:04X}"} for tag in profile["tags"]]
        for entries, columns in (
            (tags, (*usual, *rare)),
            (profile["faults"], ("code", "severity", "message")),
        ):
            if entries:
                say("")
                print_table([name.upper() for name in columns], ([e[c] for c in columns] for e in entries))


@app.command()
def identify(unit: Unit, as_json: AsJson = False) -> None:
    """Ask an MCP 4 for its firmware versions and its program's id."""
    identity = connect().get(f"/units/{segment(unit)}/identity")
    if as_json:
        print_json(identity)
    else:
        print_fields((key.replace("_", " "), value) for key, value in identity.items())


@app.command()
def log(
    unit: Unit,
    limit: Annotated[int, typer.Option(min=1, help="The most to read.")] = 100,
    as_json: AsJson = False,
    analog: Annotated[bool, typer.Option("--analog", help="Its analog log, not its event log.")] = False,
) -> None:
    """Read an MCP 4's own log, newest first. Nothing is deleted from it."""
    entries = connect().get(f"/units/{segment(unit)}/log", limit=limit, analog=analog)
    if as_json:
        print_json(entries)
    else:
        rows = [(entry["time"], entry["kind"], entry["message"]) for entry in entries]
        print_table(("TIME", "KIND", "MESSAGE"), rows, empty="Its log is empty.")


@app.command()
def modules(unit: Unit, as_json: AsJson = False) -> None:
    """List the bus modules that an MCP 4 is configured for."""
    found = connect().get(f"/units/{segment(unit)}/modules")
    if as_json:
        print_json(found)
    else:
        columns = ("side", "address", "type", "channels", "fault_point", "state")
        rows = ([module[column] for column in columns] for module in found)
        print_table([name.replace("_", " ").upper() for name in columns], rows, empty="It has no modules.")
