"""`xmgw token`: who may use the gateway."""

from typing import Annotated, Literal

import typer

from gateway.cli.arguments import moment
from gateway.cli.client import connect, segment
from gateway.cli.completion import names_in
from gateway.cli.output import AsJson, print_fields, print_json, print_table, say, warn
from gateway.durations import parse_duration

app = typer.Typer()


def _expiry(text: str | None) -> str | None:
    try:
        parse_duration(text)
    except ValueError:
        return moment(text)
    if str(text).strip()[-1].isdigit():
        raise typer.BadParameter("give a unit, like 90d, or a date, like 2027-03-06")
    return moment(f"+{text}")


def _minute(time: str | None) -> str:
    return f"{time[:16].replace('T', ' ')}Z" if time else "never"


@app.command()
def create(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The audit log shows it: one for each person.")],
    role: Annotated[
        Literal["viewer", "operator", "admin"], typer.Option(help="Each may do all that those before it may.")
    ] = "viewer",
    selector: Annotated[
        str | None, typer.Option(metavar="TARGET", help="Limit it to these units: key=value,... or a glob.")
    ] = None,
    expires: Annotated[
        str | None, typer.Option(metavar="WHEN", callback=_expiry, help="Like 90d, or a date or time.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Create a token and print it. It cannot be shown again."""
    request = {"name": name, "role": role, "selector": selector, "expires_at": expires}
    token = connect().post("/tokens", request)
    if token["selector"] and not connect().get("/units", target=token["selector"], limit=1):
        warn(f"warning: {token['selector']} matches no unit yet")
    if as_json:
        print_json(token)
        return
    reach = token["selector"] or "the whole fleet"
    warn(f"{name}: {role} of {reach}, expires {_minute(token['expires_at'])}. It is shown only this once:")
    say(token["token"])


@app.command("list")
def list_tokens(
    revoked: Annotated[bool, typer.Option("--revoked", help="Include those that were revoked.")] = False,
    as_json: AsJson = False,
) -> None:
    """List the tokens, without their secrets."""
    tokens = connect().all("/tokens", revoked=revoked)
    if as_json:
        print_json(tokens)
        return
    print_table(
        ["NAME", "ROLE", "UNITS", "STATE", "EXPIRES", "LAST USED", "CREATED BY"],
        (
            [
                *(token["name"], token["role"], token["selector"] or "all", token["state"]),
                *(_minute(token["expires_at"]), _minute(token["used_at"]), token["created_by"]),
            ]
            for token in tokens
        ),
    )


@app.command()
def revoke(
    name: Annotated[str, typer.Argument(metavar="NAME", autocompletion=names_in("/tokens"))],
    as_json: AsJson = False,
) -> None:
    """End a token at once, with its console sessions."""
    connect().request("DELETE", f"/tokens/{segment(name)}")
    if as_json:
        print_json({"name": name, "state": "revoked"})
    else:
        say(f"the token {name} is revoked")


@app.command()
def whoami(as_json: AsJson = False) -> None:
    """Show which token this command uses, and on which gateway."""
    caller = {**connect().get("/whoami"), "url": connect().url}
    if as_json:
        print_json(caller)
    else:
        print_fields(caller.items())
