"""`xmgw token`: who may use the gateway."""

from typing import Annotated, Any

import typer

from gateway.cli.arguments import moment
from gateway.cli.client import connect, segment
from gateway.cli.completion import names_in
from gateway.cli.output import AsJson, print_fields, print_json, print_table, say, warn
from gateway.durations import parse_duration
from gateway.roles import Role

app = typer.Typer()


def _expiry(text: str | None) -> str | None:
    try:
        parse_duration(text)
    except ValueError:
        return moment(text)
    if str(text).strip()[-1].isdigit():
        raise typer.BadParameter("give a unit, like 90d, or a date, like 2027-03-06")
    return moment(f"+{text}")


def _roles(given: list[str] | str | None) -> list[str]:
    listed = [given] if isinstance(given, str) else given or [Role.VIEWER]
    roles = [role.strip() for text in listed for role in text.split(",")]
    if unknown := [role for role in roles if role not in tuple(Role)]:
        raise typer.BadParameter(f"{unknown[0]!r} is not one of {', '.join(Role)}")
    return roles


def print_revocation(revoked: dict[str, Any], headline: str, as_json: bool) -> None:
    if as_json:
        print_json(revoked)
        return
    say(headline)
    if not (revoked["rollouts"] or revoked["schedules"]):
        say("No rollout or schedule goes on in that name.")
        return
    say("These go on in that name:")
    for one in revoked["rollouts"]:
        part = " and ".join(word for word in ("made", "approved") if one[word])
        say(f"  rollout {one['id']} ({part}), {one['state']}. To end it: xmgw rollout cancel {one['id']}")
    for one in revoked["schedules"]:
        state = "paused" if one["paused"] else f"sending {one['project']}"
        say(f"  schedule {one['name']}, {state}. To end it: xmgw schedule remove {one['name']}")


def minute_text(time: str | None) -> str:
    return f"{time[:16].replace('T', ' ')}Z" if time else "never"


@app.command()
def create(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The audit log shows it: one for each person.")],
    role: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ROLE",
            callback=_roles,
            autocompletion=lambda: list(map(str, Role)),
            help=f"{', '.join(Role)}. Repeat it for several. [default: viewer]",
        ),
    ] = None,
    selector: Annotated[
        str | None, typer.Option(metavar="TARGET", help="Limit it to these units: key=value,... or a glob.")
    ] = None,
    expires: Annotated[
        str | None, typer.Option(metavar="WHEN", callback=_expiry, help="Like 90d, or a date or time.")
    ] = None,
    as_json: AsJson = False,
    person: Annotated[
        str | None, typer.Option(metavar="NAME", help="Whose it is. The four-eyes rule compares people.")
    ] = None,
) -> None:
    """Create a token and print it. It cannot be shown again."""
    first, *more = _roles(role)
    request: dict[str, object] = {"name": name, "role": first, "selector": selector, "expires_at": expires}
    request |= {key: value for key, value in (("roles", more), ("person", person)) if value}
    token = connect().post("/tokens", request)
    if token["selector"] and not connect().get("/units", target=token["selector"], limit=1):
        warn(f"warning: {token['selector']} matches no unit yet")
    if as_json:
        print_json(token)
        return
    reach = token["selector"] or "the whole fleet"
    owner = f" (it belongs to {token['person']})" * (token["person"] != name)
    roles, expiry = " and ".join(token["roles"]), minute_text(token["expires_at"])
    warn(f"{name}{owner}: {roles} of {reach}, expires {expiry}. It is shown only this once:")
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
        ["NAME", "ROLE", "UNITS", "STATE", "EXPIRES", "LAST USED", "CREATED BY", "PERSON"],
        (
            [
                *(token["name"], ",".join(token["roles"]), token["selector"] or "all", token["state"]),
                *(minute_text(token["expires_at"]), minute_text(token["used_at"]), token["created_by"]),
                token["person"],
            ]
            for token in tokens
        ),
    )


@app.command()
def revoke(
    name: Annotated[str, typer.Argument(metavar="NAME", autocompletion=names_in("/tokens"))],
    as_json: AsJson = False,
) -> None:
    """End a token at once, with its console sessions, and list what goes on in its name."""
    print_revocation(
        connect().post(f"/tokens/{segment(name)}/revoke"), f"the token {name} is revoked", as_json
    )


@app.command()
def whoami(as_json: AsJson = False) -> None:
    """Show which token this command uses, and on which gateway."""
    caller = {**connect().get("/whoami"), "url": connect().url}
    if as_json:
        print_json(caller)
    else:
        lists = {name: ", ".join(caller[name]) for name in ("roles", "permissions")}
        print_fields({**caller, **lists, "grants": None}.items())
