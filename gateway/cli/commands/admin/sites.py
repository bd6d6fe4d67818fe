"""`xmgw site`: sites, and the gateways that hold them."""

import typer

from gateway.cli.client import connect
from gateway.cli.output import AsJson, print_json, print_table

app = typer.Typer()


@app.command("list")
def list_sites(as_json: AsJson = False) -> None:
    """List the sites, each with its active gateway and its standbys."""
    sites = connect().all("/sites")
    if as_json:
        print_json(sites)
        return
    rows = [
        (site["name"], site["units"], site["online"], site["active"] or "none", ", ".join(site["standbys"]))
        for site in sites
    ]
    print_table(("SITE", "UNITS", "ONLINE", "ACTIVE", "STANDBYS"), rows, empty="no sites")
