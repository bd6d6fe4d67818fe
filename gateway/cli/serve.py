"""`xmgw serve`: the daemon as a process."""

import asyncio
import signal
from pathlib import Path
from typing import Annotated

import structlog
import typer
import uvloop

from gateway.daemon import Daemon
from gateway.logs import configure_logs
from gateway.settings import Settings, load_settings

app = typer.Typer()
log = structlog.get_logger()


@app.command()
def serve(
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", envvar="XMGW_CONFIG", help="The settings, as TOML.")
    ] = None,
) -> None:
    """Run the gateway until SIGTERM or Ctrl-C. Running deployments first reach a safe point."""
    settings = load_settings(config)
    configure_logs(settings.log.level, settings.log.format == "json")
    uvloop.run(_serve(settings))


async def _serve(settings: Settings) -> None:
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    async with Daemon(settings) as daemon:
        log.info("ready", url=daemon.url, units=len(daemon.fleet.units), data=str(settings.data_dir))
        await stop.wait()
        log.info("stopping")
