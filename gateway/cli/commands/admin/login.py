"""`xmgw login` and `xmgw logout`."""

import hashlib
import os
import secrets
import time
from contextlib import suppress
from typing import Annotated
from urllib.parse import urlencode

import typer

from gateway.cli.client import chosen_url, client_for
from gateway.cli.output import AsJson, print_json, say, warn
from gateway.errors import GatewayError, NotFound, Unauthenticated
from gateway.logins import login_code, save_login, saved_logins

app = typer.Typer()

Url = Annotated[str | None, typer.Argument(metavar="[URL]", help="The gateway. By default, the one in use.")]
_PATIENCE = 900


@app.command()
def login(
    url: Url = None,
    selector: Annotated[
        str | None, typer.Option(metavar="TARGET", help="Which of your selectors to work under, or all.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Sign in with a browser, on any machine, and keep a short-lived token for later commands."""
    # Only the token's digest leaves this machine until someone has made it theirs.
    token = "xmgw_" + secrets.token_urlsafe(32)
    sha256, client = hashlib.sha256(token.encode()).hexdigest(), client_for(chosen_url(url), token)
    if not client.get("/session/provider"):
        raise NotFound(
            f"{client.url} has no identity provider. Set XMGW_TOKEN, or ask its admin to set one up"
        )
    query = f"?{urlencode({'selector': selector})}" if selector else ""
    warn(f"Open {client.url}/#/login/{sha256}{query}")
    warn(f"and type the code {login_code(sha256)}. Waiting for you there...")
    deadline = time.monotonic() + _PATIENCE
    while not client.get(f"/session/logins/{sha256}"):
        if time.monotonic() > deadline:
            raise GatewayError("nobody signed in within 15 minutes. Run `xmgw login` again")
        time.sleep(1)
    caller = client.get("/whoami")
    save_login(client.url, token)
    if os.environ.get("XMGW_TOKEN", "").strip():
        warn("warning: XMGW_TOKEN is set, and commands use it instead. Unset it")
    if chosen_url() != client.url:
        warn(f"warning: commands go to {chosen_url()}, as the environment says. Set XMGW_URL={client.url}")
    if as_json:
        print_json({**caller, "url": client.url})
        return
    roles, until = " and ".join(caller["roles"]), caller["expires_at"][:16].replace("T", " ")
    say(
        f"signed in as {caller['name']}: {roles} of {caller['selector'] or 'the whole fleet'}, until {until}Z"
    )
    if others := [
        one["selector"] or "all" for one in caller["grants"] if one["selector"] != caller["selector"]
    ]:
        say(f"You have other roles under --selector {' or '.join(others)}")


@app.command()
def logout(url: Url = None, as_json: AsJson = False) -> None:
    """End the token that `xmgw login` got, and forget it."""
    url = chosen_url(url)
    if token := saved_logins().get(url):
        save_login(url, None)
        with suppress(Unauthenticated):  # it has ended by itself
            client_for(url, token).request("DELETE", "/session")
    if as_json:
        print_json({"url": url, "signed_out": bool(token)})
    else:
        say(f"signed out of {url}" if token else f"you were not signed in to {url}")
