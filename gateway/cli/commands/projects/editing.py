"""`xmgw edit`: the ladder editor for a folder, with no gateway."""

import secrets
import socket
import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer
import uvicorn

from compiler.model.models import MODEL_CHOICES
from compiler.readers.roles import Role, role_of
from compiler.readers.source import read_source, source_name
from gateway.api.routes.editing.folder import folder_app
from gateway.cli.commands.projects.authoring import write_folder
from gateway.cli.output import AsJson, print_json, say
from gateway.editing.folder import Folder
from gateway.editing.jobs import as_text, empty_project
from gateway.errors import GatewayError, Invalid
from gateway.web import install_editor

app = typer.Typer()

# A browser keeps unsaved edits by port, so the same one is tried each time.
_USUAL_PORT = 8471


def _prepared(path: Path, out: Path | None, model: str) -> tuple[Path, str]:
    """The folder to edit, and what the editor says about it."""
    if not path.exists() or (path.is_dir() and all(entry.name.startswith(".") for entry in path.iterdir())):
        write_folder(path, empty_project(path.resolve().name, model))
        return path, ""
    source, notice = as_text(read_source(path), source_name(path), False)
    folder = path if path.is_dir() else path.parent
    in_place = not notice and (path.is_dir() or role_of(path.name) is Role.SETTINGS)
    if in_place and out is None:
        if not any(role_of(entry.name) is Role.SETTINGS for entry in folder.iterdir()):
            raise Invalid(
                f"the project lies further down in {folder}; give the folder that holds project.toml"
            )
        return folder, ""
    out = out or path.resolve().with_name(f"{source_name(path)}-text")
    write_folder(out, source)
    return out, f"{notice} You are editing the copy in {out}; {path} is left as it is.".strip()


def _listen(port: int | None) -> socket.socket:
    if port is None:
        with suppress(GatewayError):
            return _listen(_USUAL_PORT)
    try:
        listener = socket.create_server(("127.0.0.1", port or 0))
    except OSError as error:
        raise GatewayError(
            f"cannot listen on port {port}: {error.strerror}. Choose another with --port"
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


@app.command()
def edit(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="A text project, a new folder, or any other source.")
    ],
    out: Annotated[
        Path | None, typer.Option(help="Where another kind of source is converted to. [default: NAME-text]")
    ] = None,
    model: Annotated[str, typer.Option(help=f"For a new folder: {MODEL_CHOICES}.")] = "XM-14-DT",
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="[default: 8471, or any that is free]")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Edit and simulate a folder in the browser, until Ctrl-C. It prints a link that works once."""
    listener, code = _listen(port), secrets.token_urlsafe(24)
    folder, notice = _prepared(folder, out, model)
    editor = folder_app(Folder(folder, notice), code)
    install_editor(editor)
    url = f"http://127.0.0.1:{listener.getsockname()[1]}/#/sign-in/{code}"
    if as_json:
        print_json({"url": url, "folder": str(folder), "notice": notice})
    else:
        if notice:
            say(notice)
        say(f"Editing {folder}. Each change is saved there as you work. Ctrl-C ends the editor.")
        say(f"Open this link, which works once: {url}")
    sys.stdout.flush()
    config = uvicorn.Config(editor, ws="none", log_level="warning", timeout_graceful_shutdown=3)
    with suppress(KeyboardInterrupt):
        uvicorn.Server(config).run([listener])
