"""`xmgw db`: moving an installation from SQLite to PostgreSQL."""

from typing import Annotated

import typer

from gateway.cli.commands.admin.installation import Config, local_settings, opened, record
from gateway.cli.output import AsJson, print_json, say
from gateway.errors import Invalid
from gateway.store.engine import file_of, place_of
from gateway.store.folder import holding, moved_name
from gateway.store.restoring import move_to_postgres

app = typer.Typer()


@app.command()
def move(
    url: Annotated[
        str | None,
        typer.Argument(metavar="[URL]", help="An empty PostgreSQL database.  [default: database_url]"),
    ] = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Move the data from SQLite into PostgreSQL: all of it, or none. Stop the gateway first."""
    settings = local_settings(config)
    if not (url or settings.database_url):
        raise Invalid("give the URL of an empty PostgreSQL database, or set database_url to it")
    with opened(settings.store_url) as configured:
        file = file_of(configured) or settings.data_dir / "gateway.db"
    with opened(url or settings.store_url) as target, holding(settings.data_dir, file):
        message = f"the data was moved from SQLite to {place_of(target)}"
        rows = move_to_postgres(
            file, target, lambda session: record(session, settings, "data.moved", message)
        )
    if as_json:
        print_json({"database": place_of(target), "rows": rows, "set_aside": moved_name(file)})
        return
    say(f"moved {sum(rows.values())} rows to {place_of(target)}; the SQLite file is now {moved_name(file)}")
    say("Set database_url to that database, and start the gateway" if url else "Start the gateway")
