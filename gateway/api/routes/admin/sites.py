"""Sites and backups."""

import asyncio
import os
from collections import Counter
from collections.abc import Iterator
from typing import BinaryIO

from fastapi import Response
from fastapi.responses import StreamingResponse
from sqlmodel import Session
from typing_extensions import TypedDict

from gateway.api.auth import Admin, Viewer
from gateway.api.replies import Page
from gateway.api.routing import routes
from gateway.api.services import Gateway
from gateway.fleet.documents import state_document
from gateway.fleet.events import Event
from gateway.fleet.sites.lease import held_sites, running
from gateway.store.backups import dated_name, open_backup

router = routes("sites")

_SQLITE = "application/vnd.sqlite3"
_CHUNK = 2**20


class SiteDocument(TypedDict):
    name: str
    units: int
    online: int
    active: str | None  # the gateway that holds it
    standbys: list[str]
    releases: dict[str, str]  # of those gateways
    here: bool  # the gateway that answers belongs to it


@router.get("/sites", response_model=list[SiteDocument])
async def list_sites(gateway: Gateway, actor: Viewer, page: Page) -> Response:
    """List the sites, each with its active gateway and its standbys."""
    fleet, lease = gateway.fleet, gateway.fleet.lease

    def read(session: Session) -> tuple[dict[str, str], list[tuple[str, str, str]]]:
        if not fleet.store.shared:
            return {fleet.site: lease.holder}, [(fleet.site, lease.holder, lease.release_number)]
        holders = {site: row.holder for site, row in held_sites(session).items()}
        return holders, [(row.site, row.name, row.release) for row in running(session)]

    holders, gateways = await fleet.store.read(read)
    units = fleet.units.visible(actor)
    counts = Counter(unit.site for unit in units)
    online = Counter(unit.site for unit in units if state_document(unit)["online"])

    def document(site: str) -> SiteDocument:
        releases = {name: release for its_site, name, release in gateways if its_site == site}
        return {
            "name": site,
            "units": counts[site],
            "online": online[site],
            "active": holders.get(site),
            "standbys": [name for name in releases if name != holders.get(site)],
            "releases": releases,
            "here": site == fleet.site,
        }

    without_units = () if actor.selector else (site for site, _, _ in gateways)
    return page.of(sorted({*counts, *without_units}), document)


@router.post("/backups", response_class=Response, responses={200: {"content": {_SQLITE: {}}}})
async def download_backup(gateway: Gateway, actor: Admin) -> Response:
    """Take a backup and send it. It holds every project's source, and is not kept here."""
    actor.require_whole_fleet("a backup")
    fleet = gateway.fleet
    file = await asyncio.to_thread(open_backup, fleet.store.engine, fleet.settings.data_dir)
    fleet.events.emit(Event("data.backed_up", "a backup was downloaded", actor=actor, target="database"))
    headers = {
        "Content-Disposition": f'attachment; filename="{dated_name()}"',
        "Content-Length": str(os.fstat(file.fileno()).st_size),
    }
    return StreamingResponse(_chunks(file), 200, headers, _SQLITE)


def _chunks(file: BinaryIO) -> Iterator[bytes]:
    with file:
        while chunk := file.read(_CHUNK):
            yield chunk
