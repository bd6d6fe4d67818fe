"""Arguments that several commands take."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Annotated
from zoneinfo import ZoneInfo

import typer

from gateway.cli.completion import names_in
from gateway.durations import parse_duration
from gateway.errors import Invalid

UnitName = Annotated[str, typer.Argument(metavar="NAME", autocompletion=names_in("/units"))]
Targets = Annotated[
    list[str] | None,
    typer.Argument(metavar="[TARGET]...", help="all, a name, a glob, or key=value,key=value."),
]


def pairs(option: str, texts: Sequence[str] | None) -> dict[str, str]:
    for text in texts or ():
        if "=" not in text:
            raise typer.BadParameter(f"{text!r} is not KEY=VALUE", param_hint=option)
    return {key.strip(): value.strip() for key, _, value in (text.partition("=") for text in texts or ())}


def given(**fields: object) -> dict[str, object]:
    """Only what the user gave, so that the gateway's defaults hold for the rest."""
    return {name: value for name, value in fields.items() if value is not None and value not in ([], {})}


def moment(option: str, text: str | None) -> str | None:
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
        raise Invalid(f"{option}: {last!r} is not a time zone. Use an IANA name like Europe/Berlin") from None
    except (ValueError, OverflowError):
        raise Invalid(f"{option}: {text!r} is not a time. Write it like 2027-03-06T22:00+01:00") from None
    if first != second:
        raise Invalid(f"{option}: the clocks change at {text}, so it comes twice or never. Add its offset")
    return first.isoformat()
