"""`xmgw demo`: the real daemon, with a broker and a simulated plant around it."""

import asyncio
import signal
import tempfile
import threading
from contextlib import AsyncExitStack
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer
import uvloop

from gateway.cli.commands.demo.stage import set_stage
from gateway.cli.commands.demo.story import Story
from gateway.cli.output import say
from gateway.errors import GatewayError
from gateway.extras import needs_extra
from gateway.logs import configure_logs

app = typer.Typer()


@app.command()
def demo(
    once: Annotated[bool, typer.Option("--once", help="Exit at the end, instead of running on.")] = False,
) -> None:
    """Roll a program out to simulated units, catch a defective one, and keep running. All on loopback."""
    if find_spec("amqtt") is None:
        raise GatewayError(needs_extra("the demo's broker", "demo"))
    configure_logs("error")
    with tempfile.TemporaryDirectory(prefix="xmgw-demo-") as folder:
        uvloop.run(_run(Path(folder), once))


async def _run(folder: Path, once: bool) -> None:
    stop, interrupted = asyncio.Event(), threading.Event()

    def interrupt() -> None:
        stop.set()
        interrupted.set()

    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, interrupt)
    async with AsyncExitStack() as stack:
        story = Story(await set_stage(stack, folder), interrupted)
        await story.tell()
        if not once:
            say("\nThe demo keeps running. Ctrl-C ends it, and removes its data.")
            await stop.wait()
