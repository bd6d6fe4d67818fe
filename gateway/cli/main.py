"""The entry point. A command's module is imported only when it is used, to keep start-up short."""

import gc
import importlib
import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from gateway.errors import GatewayError

# Objects. A full garbage collection halts imports and transfers for up to a fifth of a second: make it rare.
_COLLECT_AFTER = 10_000

# Command: its summary, then the modules whose `app` provides it. A module named after "+" adds subcommands.
COMMANDS: dict[str, tuple[str, ...]] = {
    "demo": ("Run a gateway, a broker and simulated units.", "demo"),
    "serve": ("Run the gateway.", "admin.serve"),
    "sim": ("Run simulated units on loopback.", "sim"),
    "new": ("Start a text project.", "projects.authoring"),
    "edit": ("Edit and simulate a folder as ladder, in the browser.", "projects.editing"),
    "check": ("List a project's errors, warnings and memory use.", "projects.compiling"),
    "test": ("Run a project's scenarios.", "projects.reviewing"),
    "compile": ("Compile a project to MCode and CCode.", "projects.compiling"),
    "diagnostic-tags": ("List the diagnostic tags of a project's hardware.", "projects.compiling"),
    "inspect": ("Decode an MCode or CCode file.", "projects.compiling"),
    "convert": ("Write a project as a text project, or as CSV files.", "projects.authoring"),
    "listing": ("Print a project with its cross-reference.", "projects.reviewing"),
    "project": ("Store, list and compare projects.", "+projects.stored"),
    "draft": ("Drafts of the console's ladder editor.", "+projects.drafts"),
    "unit": (
        "Register, show and operate units.",
        "+units.registry",
        "+units.inventory",
        "+units.adoption",
        "+units.operating",
        "+units.history",
        "+units.replacing",
    ),
    "param": ("Show, change and send set points.", "+units.parameters"),
    "discover": ("Find XM units in an address range.", "units.discover"),
    "rollout": ("Plan, start and control rollouts.", "+rollouts.rollouts", "+rollouts.reports"),
    "report": ("What each unit held, and who changed it.", "+rollouts.record"),
    "plan": ("Show how the gateway differs from a fleet folder.", "folders.applying"),
    "apply": ("Bring the gateway to what a fleet folder describes.", "folders.applying"),
    "export": ("Write the gateway as a fleet folder.", "folders.applying"),
    "schedule": ("Recurring rollouts.", "+rollouts.schedules"),
    "window": ("Maintenance windows and blackout dates.", "+rollouts.windows"),
    "tag": ("Choose the values to poll, and read their history.", "+monitoring.tags"),
    "alarm": ("List and acknowledge alarms.", "+monitoring.alarms"),
    "silence": ("Hold back notifications for a time.", "+monitoring.silences"),
    "notify": ("List and test the routes of notifications.", "+monitoring.notify"),
    "event": ("List, follow and export events.", "+monitoring.events"),
    "profile": ("Modbus device profiles.", "+units.profiles"),
    "token": ("Create and revoke access tokens.", "+admin.tokens"),
    "person": ("List and revoke the people who sign in.", "+admin.people"),
    "login": ("Sign in through your company's identity provider.", "admin.login"),
    "logout": ("End that sign-in.", "admin.login"),
    "audit": ("List, verify and export the audit log.", "+admin.audit"),
    "site": ("Sites and the gateways that hold them.", "+admin.sites"),
    "console": ("Print a one-time link into the web console.", "admin.console"),
    "config": ("Check and show the settings.", "+admin.config"),
    "backup": ("Copy the gateway's data, while it runs.", "admin.backups"),
    "restore": ("Put a backup into a data folder.", "admin.backups"),
    "db": ("Move the data to PostgreSQL.", "+admin.database"),
}


def _group_of(module: str) -> TyperGroup:
    its_app = importlib.import_module(f"gateway.cli.commands.{module}").app
    its_app.rich_markup_mode = None  # Rich would take `[default: 30s]` for a style, and drop it
    return typer.main.get_group(its_app)


def load_command(name: str) -> Any:
    summary, *modules = COMMANDS[name]
    if not modules[0].startswith("+"):
        return _group_of(modules[0]).commands[name]
    group = TyperGroup(name=name, help=summary, no_args_is_help=True, rich_markup_mode=None)
    for module in modules:
        group.commands.update(_group_of(module[1:]).commands)
    return group


class _LazyGroup(TyperGroup):
    _summaries_only = False

    def list_commands(self, ctx: Any) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        if cmd_name not in COMMANDS:
            return None
        if self._summaries_only:
            return TyperCommand(cmd_name, short_help=COMMANDS[cmd_name][0])
        return load_command(cmd_name)

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        if args[0] not in COMMANDS:  # Typer looks here for the one that was meant
            self.commands = {name: TyperCommand(name) for name in COMMANDS}
        return super().resolve_command(ctx, args)

    def format_help(self, ctx: Any, formatter: Any) -> None:
        with self._without_imports():
            super().format_help(ctx, formatter)

    def shell_complete(self, ctx: Any, incomplete: str) -> Any:
        with self._without_imports():
            return super().shell_complete(ctx, incomplete)

    @contextmanager
    def _without_imports(self) -> Iterator[None]:
        self._summaries_only = True
        try:
            yield
        finally:
            self._summaries_only = False


app = typer.Typer(cls=_LazyGroup, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"xmgw {version('xm-gateway')}")
        raise typer.Exit


@app.callback()
def xmgw(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Compile, roll out and watch programs on a fleet of Messung XM PLCs."""


def _as_gateway_error(error: Exception) -> GatewayError | None:
    from compiler.model.diagnostics import CompileError

    if isinstance(error, GatewayError):
        return error
    if isinstance(error, CompileError):
        return GatewayError("the source was refused", errors=[d.as_dict() for d in error.diagnostics])
    if isinstance(error, OSError) and error.filename:
        return GatewayError(f"{error.filename}: {error.strerror}")
    return None


def main() -> None:
    gc.set_threshold(_COLLECT_AFTER)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a tag's name may not fit the terminal's encoding
    try:
        app(prog_name="xmgw")
    except Exception as raised:
        from gateway.cli.output import print_json, warn

        if (error := _as_gateway_error(raised)) is None:
            raise
        for entry in error.errors:
            warn(str(entry["text"]))
        warn(f"xmgw: {error}")
        if "--json" in sys.argv[1:]:
            print_json({"error": str(error), "errors": error.errors})
        sys.exit(1)
