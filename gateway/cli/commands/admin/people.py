"""`xmgw person`: those who sign in, and those to whom tokens belong."""

from typing import Annotated

import typer

from gateway.cli.client import connect, segment
from gateway.cli.commands.admin.tokens import minute_text, print_revocation
from gateway.cli.completion import names_in
from gateway.cli.output import AsJson, print_json, print_table, say

app = typer.Typer()

Person = Annotated[str, typer.Argument(metavar="NAME", autocompletion=names_in("/people"))]


@app.command("list")
def list_people(as_json: AsJson = False) -> None:
    """List the people, with their tokens and the roles that their groups give them."""
    people = connect().all("/people")
    if as_json:
        print_json(people)
        return
    print_table(
        ["NAME", "STATE", "ROLES FROM GROUPS", "TOKENS", "SIGN-INS", "LAST SIGN-IN"],
        (
            [
                *(one["name"], one["state"]),
                "; ".join(f"{','.join(its['roles'])} of {its['selector'] or 'all'}" for its in one["grants"]),
                *(" ".join(one["tokens"]), one["sign_ins"], minute_text(one["signed_in_at"])),
            ]
            for one in people
        ),
        empty="Nobody has signed in, and no token was made with --person.",
    )


@app.command()
def revoke(name: Person, as_json: AsJson = False) -> None:
    """End a person's tokens and sign-ins, refuse new ones, and list what goes on in their name."""
    revoked = connect().post(f"/people/{segment(name)}/revoke")
    tokens = f", with the tokens {', '.join(revoked['tokens'])}" if revoked["tokens"] else ""
    print_revocation(revoked, f"{revoked['name']} is revoked{tokens}", as_json)


@app.command()
def allow(
    name: Person,
    new_account: Annotated[
        bool, typer.Option("--new-account", help="The next account that signs in with this name is theirs.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Let a revoked person sign in again. Their former tokens stay revoked."""
    connect().request("POST", f"/people/{segment(name)}/allow", json={"new_account": new_account})
    if as_json:
        print_json({"name": name, "state": "allowed"})
    else:
        say(f"{name} may sign in")
