"""xmgw console."""

import typer

from gateway.cli.client import connect
from gateway.cli.output import AsJson, print_json, say, warn

app = typer.Typer()


@app.command()
def console(as_json: AsJson = False) -> None:
    """Print a link that signs one browser in to the web console, with your token's role."""
    client = connect()
    link = client.post("/session/links")
    # Behind a proxy, the gateway does not know the address by which it is reached.
    link["url"] = f"{client.url}/#{link['url'].partition('#')[2]}"
    if as_json:
        print_json(link)
    else:
        say(link["url"])
        warn("The link works once, within 15 minutes.")
