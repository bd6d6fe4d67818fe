"""`xmgw discover`."""

from typing import Annotated

import typer

from compiler.model.models import Model
from gateway.cli.arguments import given, pairs
from gateway.cli.client import connect
from gateway.cli.commands.units.registry import Labels, ModbusPort, Port, TftpPort
from gateway.cli.output import AsJson, print_json, print_table, say

app = typer.Typer()


@app.command()
def discover(
    cidr: Annotated[str, typer.Argument(metavar="CIDR", help="Like 192.168.15.0/24; at most a /20.")],
    add: Annotated[bool, typer.Option("--add", help="Register the units that are new.")] = False,
    prefix: Annotated[str | None, typer.Option(help="Of their names.  [default: xm]")] = None,
    labels: Labels = None,
    port: Port = None,
    tftp_port: TftpPort = None,
    modbus_port: ModbusPort = None,
    as_json: AsJson = False,
) -> None:
    """Find XM units in an address range. The gateway asks each address who it is, and writes nothing."""
    search = given(range=cidr, add=add, prefix=prefix, labels=pairs("--label", labels))
    result = connect().post(
        "/discovery", search | given(port=port, tftp_port=tftp_port, modbus_port=modbus_port)
    )
    if as_json:
        print_json(result)
        return
    found = result["found"]
    fields = ("host", "model", "mac", "address", "mask", "router", "mode", "unit")
    if found:
        rows = [
            (*(one[field] for field in fields), "added" if one["added"] else one["note"]) for one in found
        ]
        print_table([*map(str.upper, fields), "NOTE"], rows)
    say(f"{len(found)} of {result['probed']} addresses in {result['range']} answered.")
    if result["not_allowed"]:
        say(f"{result['not_allowed']} more are outside the allow-list, and were not tried.")
    if not add and any(one["model"] in list(Model) and not one["unit"] for one in found):
        say("Pass --add to register the new ones.")
