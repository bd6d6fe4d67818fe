"""`xmgw config`: the settings, as `xmgw serve` would take them. Nothing is started or contacted."""

import json
import os
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Annotated, Any

import typer

from gateway.api.http.tls import valid_until
from gateway.cli.output import AsJson, print_json, say, warn
from gateway.errors import Invalid
from gateway.settings import Settings, load_settings, secrets_written_in

app = typer.Typer()

File = Annotated[
    Path | None, typer.Argument(metavar="[FILE]", envvar="XMGW_CONFIG", help="The settings, as TOML.")
]
AsForServe = Annotated[Path | None, typer.Option("--config", metavar="FILE", help="The same, as for serve.")]
_RENEW_WITHIN = timedelta(days=30)


def _check_database(settings: Settings) -> None:
    if settings.database_url:
        from gateway.store.engine import open_engine

        open_engine(settings.store_url).dispose()  # an engine connects only when it is used


def _check_folder(folder: Path) -> Iterator[str]:
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise Invalid(f"data_dir: {nearest} is not a folder")
    if not os.access(nearest, os.W_OK | os.X_OK):
        yield f"data_dir: this user cannot write to {nearest}. The gateway's user must be able to"


def _check_http(settings: Settings) -> Iterator[str]:
    http = settings.http
    if http.tls_key:
        if (end := valid_until(http)) < datetime.now(UTC) + _RENEW_WITHIN:
            yield f"http.tls_certificate: it expires on {end:%Y-%m-%d}. Renew it, then reload"
    elif not http.on_loopback:
        yield "http.allow_insecure: tokens cross the network in the clear. Set tls_certificate and tls_key"
    if settings.metrics.open and not http.on_loopback:
        yield f"metrics.open: anyone who reaches {http.listen} can read every unit's name and state"


def _warnings(settings: Settings, file: Path | None) -> Iterator[str]:
    yield from _check_folder(settings.data_dir)
    yield from _check_http(settings)
    if settings.network.allow is None:
        yield "network.allow: not set, so the gateway will contact any address that is registered as a unit"
    if file and file.stat().st_mode & 0o004:
        for name in secrets_written_in(file):
            yield f"{name}: every user can read it in {file}. Write file:PATH or credential:NAME instead"


@app.command()
def check(file: File = None, config: AsForServe = None, as_json: AsJson = False) -> None:
    """Check the settings file, the XMGW_ variables, the secrets and the certificate."""
    file = config or file
    settings = load_settings(file)
    _check_database(settings)
    warnings = list(_warnings(settings, file))
    if as_json:
        print_json({"file": file, "valid": True, "warnings": warnings})
        return
    for warning in warnings:
        warn(f"warning: {warning}")
    say(f"{file}: the settings are valid" if file else "no file was given; the XMGW_ variables are valid")


def _lines(values: dict[str, Any], prefix: str = "") -> Iterator[str]:
    for name, value in values.items():
        if isinstance(value, dict) and value:
            yield from _lines(value, f"{prefix}{name}.")
        else:
            shown = "(not set)" if value is None else json.dumps(value, ensure_ascii=False)
            yield f"{prefix}{name} = {shown}"


@app.command()
def show(file: File = None, config: AsForServe = None, as_json: AsJson = False) -> None:
    """Print every setting with the value that it would have. Secrets are masked."""
    values = load_settings(config or file).model_dump(mode="json")
    if as_json:
        print_json(values)
    else:
        say("\n".join(_lines(values)))
