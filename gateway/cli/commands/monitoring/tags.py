"""`xmgw tag`: which values are polled, what they are, and what they were."""

from typing import Annotated, Any, Literal

import typer

from gateway.cli.arguments import TARGET_HELP, UnitName, duration_option, given, unit_names
from gateway.cli.client import connect, segment
from gateway.cli.histories import AsCsv, Since, Until, local_time, print_csv
from gateway.cli.output import AsJson, print_json, print_table, say, value_text, warn

app = typer.Typer()

Target = Annotated[str, typer.Argument(metavar="TARGET", help=TARGET_HELP, autocompletion=unit_names)]
TagName = Annotated[str, typer.Argument(metavar="TAG", help="A tag's name, a glob of names, or an address.")]
_Number = float | None
_NOT_SETTINGS = ("id", "target", "name", "updated_at", "updated_by")


def _limit_option(side: str) -> Any:
    def check(text: str | None) -> str | None:
        try:
            return text if text is None or str(text).startswith("$") else str(float(text))
        except ValueError:
            raise typer.BadParameter(
                f"{text!r} is neither a number nor a parameter in quotes, as '$NAME'"
            ) from None

    return typer.Option(metavar="NUMBER|'$NAME'", callback=check, help=f"Raise an alarm {side} this.")


def _settings_of(rule: dict[str, Any]) -> str:
    chosen = {key: value for key, value in rule.items() if value is not None and key not in _NOT_SETTINGS}
    return " ".join(f"{key}={value_text(value)}" for key, value in chosen.items())


@app.command()
def add(
    context: typer.Context,
    target: Target,
    name: TagName,
    address: Annotated[str | None, typer.Option(help="What to read, if TAG is a name of your own.")] = None,
    type: Annotated[str | None, typer.Option(help="Such as INT, or float32 on a Modbus device.")] = None,
    scale: Annotated[_Number, typer.Option(help="The value shown is raw x scale + offset.")] = None,
    offset: Annotated[_Number, typer.Option(help="It is added after --scale.")] = None,
    unit: Annotated[str | None, typer.Option(help="Of measure.")] = None,
    deadband: Annotated[_Number, typer.Option(help="A smaller change is not sent or recorded.")] = None,
    interval: Annotated[str | None, duration_option(help="[default: every poll]")] = None,
    record: Annotated[bool | None, typer.Option("--record/--no-record", help="Keep its history.")] = None,
    poll: Annotated[bool | None, typer.Option("--poll/--skip", help="Skip a tag that is polled.")] = None,
    low: Annotated[str | None, _limit_option("below")] = None,
    high: Annotated[str | None, _limit_option("above")] = None,
    hysteresis: Annotated[_Number, typer.Option(help="How far back inside a limit it clears.")] = None,
    debounce: Annotated[str | None, duration_option(help="How long a limit must be passed.")] = None,
    severity: Annotated[Literal["warning", "fault"] | None, typer.Option(help="[default: warning]")] = None,
    message: Annotated[str | None, typer.Option(help="The alarm's text.")] = None,
    as_json: AsJson = False,
    length: Annotated[int | None, typer.Option(help="Of a Modbus string, in registers.")] = None,
    mask: Annotated[str | None, typer.Option(help="The bits that hold the value, as in 0x00F0.")] = None,
    no_value: Annotated[list[str] | None, typer.Option(help="A raw pattern that means no value.")] = None,
    exponent: Annotated[str | None, typer.Option(help="The address of a signed power of ten.")] = None,
) -> None:
    """Poll a tag on a target's units. This replaces an earlier rule for the same TARGET and TAG."""
    # As text, so that the gateway can refuse nan and inf, which JSON cannot carry.
    fields = {key: str(value) if isinstance(value, float) else value for key, value in context.params.items()}
    rule = connect().post("/tags", given(**{**fields, "as_json": None, "no_value": no_value or None}))
    if rule["warning"]:
        warn(f"warning: {rule['warning']}")
    if as_json:
        print_json(rule)
    else:
        verb = "skipped" if poll is False else "polled"
        say(f"{rule['name']}: {verb} on {rule['target']}. See `xmgw tag values UNIT`")


@app.command()
def remove(target: Target, name: TagName, as_json: AsJson = False) -> None:
    """Remove a rule. Recorded values stay."""
    connect().request("DELETE", "/tags", params={"target": target, "name": name})
    if as_json:
        print_json({"target": target, "name": name, "removed": True})
    else:
        say(f"{name}: its rule for {target} was removed")


@app.command("list")
def list_rules(
    unit: Annotated[str | None, typer.Option(help="Only the rules that apply to this unit.")] = None,
    as_json: AsJson = False,
) -> None:
    """List the rules. A later one overrides those above it."""
    rules = connect().all("/tags", unit=unit)
    if as_json:
        print_json(rules)
    else:
        rows = [(rule["target"], rule["name"], _settings_of(rule)) for rule in rules]
        print_table(("TARGET", "TAG", "SETTINGS"), rows, empty="No rules. Add one with `xmgw tag add`.")


@app.command()
def values(name: UnitName, as_json: AsJson = False) -> None:
    """Show a unit's tags as they were last polled."""
    found = connect().get(f"/units/{segment(name)}/values")
    if as_json:
        print_json(found)
        return
    rows = [
        (
            one["name"],
            value_text(one["value"]),
            one["unit"],
            local_time(one["time"]),
            one["quality"],
            one["reason"],
        )
        for one in found
    ]
    columns = ("TAG", "VALUE", "UNIT", "READ AT", "QUALITY", "REASON")
    print_table(columns, rows, empty="No tags are polled on it. Choose some with `xmgw tag add`.")


@app.command()
def history(
    name: UnitName,
    tag: Annotated[str, typer.Argument(metavar="TAG", help="A recorded tag, or scan_time.")],
    since: Since = None,
    until: Until = None,
    points: Annotated[int, typer.Option(min=1, help="More samples than this are merged.")] = 100,
    as_csv: AsCsv = False,
    as_json: AsJson = False,
) -> None:
    """Show a tag's recorded values, by default of the last day."""
    path, times = f"/units/{segment(name)}/history", {"since": since, "until": until}
    if as_csv:
        print_csv(path, as_json, tag=tag, **times)
        return
    samples = connect().get(path, tag=tag, points=points, **times)
    if as_json:
        print_json(samples)
        return
    rows = [
        (
            local_time(one["time"]),
            *(value_text(one.get(key)) for key in ("value", "min", "max")),
            one["quality"],
        )
        for one in samples
    ]
    empty = "Nothing was recorded in that time. To record a tag, use `xmgw tag add --record`."
    print_table(("TIME", "VALUE", "MIN", "MAX", "QUALITY"), rows, empty=empty)
