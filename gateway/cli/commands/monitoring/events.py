"""`xmgw event`: what has happened, and what is happening."""

import json
import time
from collections.abc import Iterator
from enum import StrEnum
from typing import Annotated, Any

import httpx
import typer

from gateway.cli.arguments import Targets, given
from gateway.cli.client import NoGateway, connect
from gateway.cli.histories import AsCsv, Limit, Since, Until, local_time, newest, print_csv
from gateway.cli.output import AsJson, print_json, print_table, say, warn

app = typer.Typer()


class Severity(StrEnum):
    INFO = "info"
    WARNING = "warning"
    FAULT = "fault"


Kinds = Annotated[
    list[str] | None, typer.Option("--kind", help="Such as alarm.raised, or alarm. May be repeated.")
]
Severities = Annotated[list[Severity] | None, typer.Option("--severity", help="May be repeated.")]
_SILENCE = 15.0  # seconds. The stream pings far more often


@app.command("list")
def list_events(
    targets: Targets = None,
    unit: Annotated[str | None, typer.Option(help="One unit, even one that was removed.")] = None,
    kinds: Kinds = None,
    severities: Severities = None,
    rollout: Annotated[
        int | None, typer.Option(metavar="ID", help="Only the events of this rollout.")
    ] = None,
    actor: Annotated[str | None, typer.Option(help="A token's name.")] = None,
    search: Annotated[str | None, typer.Option(help="Text in the unit's name or the message.")] = None,
    since: Since = None,
    until: Until = None,
    limit: Limit = 50,
    as_csv: AsCsv = False,
    as_json: AsJson = False,
) -> None:
    """List events, newest first."""
    filters = given(target=targets, unit=unit, kind=kinds, severity=severities, rollout=rollout)
    filters |= given(actor=actor, q=search, since=since, until=until)
    if as_csv:
        print_csv("/events", as_json, **filters)
        return
    events = newest("/events", limit, **filters)
    if as_json:
        print_json(events)
        return
    fields = ("severity", "kind", "unit", "actor", "message")
    rows = [(event["id"], local_time(event["time"]), *(event[field] for field in fields)) for event in events]
    print_table(("ID", "TIME", *map(str.upper, fields)), rows, empty="No event matches.")


def _followed(after: int | None, filters: dict[str, object]) -> Iterator[Any]:
    """Once it has had an answer, it waits for a gateway that goes away, and misses nothing."""
    answered = lost = False
    while True:
        try:
            params = {**filters, "only": "event", "after": after}
            with connect().stream("GET", "/stream", params=params, timeout=httpx.Timeout(_SILENCE)) as stream:
                answered, lost, name, rest = True, False, b"", b""
                for part in stream.iter_bytes():
                    *lines, rest = (rest + part).split(b"\n")  # iter_lines also splits at U+2028
                    for field, _, content in (line.partition(b": ") for line in lines):
                        if field == b"event":
                            name = content
                        elif field == b"id":
                            position = int(content)
                        elif field == b"data":
                            after = position
                            if name == b"event":
                                yield json.loads(content)
        except NoGateway:
            if not answered:
                raise
        if not lost:
            lost = True
            warn("The gateway's stream has ended. Waiting to go on.")
        time.sleep(1)


@app.command()
def follow(
    targets: Targets = None,
    kinds: Kinds = None,
    severities: Severities = None,
    after: Annotated[int | None, typer.Option(metavar="ID", help="Begin after this event.")] = None,
    count: Annotated[int | None, typer.Option(min=1, help="End after this many.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="With --count: print them as one array.")] = False,
    lines: Annotated[bool, typer.Option("--json-lines", help="Print each as one line of JSON.")] = False,
) -> None:
    """Print events as they happen, until Ctrl-C."""
    if as_json and (lines or not count):
        raise typer.BadParameter("--json prints one document, so it needs --count. Or use --json-lines")
    kept = []
    filters = given(target=targets, kind=kinds, severity=severities)
    for number, event in enumerate(_followed(after, filters), 1):
        if as_json:
            kept.append(event)
        elif lines:
            say(json.dumps(event))
        else:
            unit = f"{event['unit']}: " if event["unit"] else ""
            when = local_time(event["time"])
            say(f"{when}  {event['severity']:<7}  {event['kind']}  {unit}{event['message']}")
        if number == count:
            break
    if as_json:
        print_json(kept)
