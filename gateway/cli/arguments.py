"""Arguments that several commands take."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any
from zoneinfo import ZoneInfo

import typer

from gateway.cli.completion import names_in
from gateway.durations import parse_duration

TARGET_HELP = "all, a name, a glob, or key=value,key=value."
unit_names = names_in("/units")

Id = Annotated[int, typer.Argument(metavar="ID", min=0)]
UnitName = Annotated[str, typer.Argument(metavar="NAME", autocompletion=unit_names)]
Targets = Annotated[
    list[str] | None, typer.Argument(metavar="[TARGET]...", help=TARGET_HELP, autocompletion=unit_names)
]


def pairs(option: str, texts: Sequence[str] | None) -> dict[str, str]:
    for text in texts or ():
        if "=" not in text:
            raise typer.BadParameter(f"{text!r} is not KEY=VALUE", param_hint=option)
    return {key.strip(): value.strip() for key, _, value in (text.partition("=") for text in texts or ())}


def given(**fields: object) -> dict[str, object]:
    """Only what the user gave, so that the gateway's defaults hold for the rest."""
    return {name: value for name, value in fields.items() if value is not None and value not in ([], {})}


def _duration(text: str | None) -> str | None:
    if text is not None:
        try:
            parse_duration(text)
        except ValueError as error:
            raise typer.BadParameter(str(error)) from None
    return text


def duration_option(*flags: str, help: str | None = None) -> Any:
    return typer.Option(*flags, metavar="DURATION", callback=_duration, help=help)


def time_option(*flags: str, help: str) -> Any:
    """The command gets it as ISO 8601 in UTC."""
    return typer.Option(*flags, metavar="TIME", callback=moment, help=help)


def moment(text: str | None) -> str | None:
    """ISO 8601 in UTC. The text has an offset or an IANA zone, or is local time, or is like +2h."""
    if text is None:
        return None
    text = text.strip()
    head, _, last = text.rpartition(" ")
    try:
        if text.startswith(("+", "-")):
            seconds = parse_duration(text[1:]) * (1 if text[0] == "+" else -1)
            return (datetime.now(UTC) + timedelta(seconds=seconds)).isoformat()
        zone = ZoneInfo(last) if head and last[:1].isalpha() else None
        time = datetime.fromisoformat(head if zone else text)
        if time.tzinfo:
            return time.astimezone(UTC).isoformat()
        first, second = (time.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1))
    except (KeyError, OSError):
        raise typer.BadParameter(
            f"{last!r} is not a time zone. Use an IANA name like Europe/Berlin"
        ) from None
    except (ValueError, OverflowError):
        raise typer.BadParameter(f"{text!r} is not a time. Write it like 2027-03-06T22:00+01:00") from None
    if first != second:
        raise typer.BadParameter(f"the clocks change at {text}, so it comes twice or never. Add its offset")
    return first.isoformat()
