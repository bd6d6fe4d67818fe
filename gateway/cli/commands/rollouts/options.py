"""Options of every command that makes a rollout."""

from typing import Annotated, Literal

import typer

from gateway.cli.arguments import duration_option, time_option

Soak = Annotated[str | None, duration_option(help="How long each unit is watched.  [default: 30s]")]
Mode = Annotated[
    Literal["keep", "run", "stop"] | None, typer.Option(help="The units' mode afterwards.  [default: keep]")
]
At = Annotated[
    str | None,
    time_option(help="Like 2027-03-06T22:00+01:00, '2027-03-06 22:00 Europe/Berlin' or +2h."),
]
Window = Annotated[str | None, typer.Option(help="Like 'sat,sun 22:00-04:00 Europe/Berlin'.")]
IgnoreWindows = Annotated[
    bool, typer.Option("--ignore-windows", help="Leave out standing windows and blackout dates.")
]
Require = Annotated[
    list[str] | None, typer.Option(metavar="CONDITION", help="An interlock, like 'MachineIdle == 1'.")
]
Check = Annotated[
    list[str] | None,
    typer.Option(metavar="CONDITION", help="Must hold through the soak, like 'Pressure > 2.5'."),
]
AllowNoRollback = Annotated[
    bool, typer.Option("--allow-no-rollback", help="Overwrite a program that cannot be restored.")
]
CarryRetained = Annotated[
    bool, typer.Option("--carry-retained", help="Put back retained values that the download loses.")
]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Do every unit's preflight, and change nothing.")]
Wait = Annotated[bool, typer.Option("--wait", help="Follow it until it ends or needs a person.")]
Plan = Annotated[
    str | None, typer.Option(metavar="DIGEST", help="Of the plan that you were shown. Another is refused.")
]
Emergency = Annotated[
    str | None,
    typer.Option(metavar="REASON", help="Go at once, past approval and windows. It raises an alarm."),
]
