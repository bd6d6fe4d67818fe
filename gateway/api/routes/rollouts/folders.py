"""The fleet as a folder of files. That code is imported at its first use, to keep the daemon small."""

from typing import TYPE_CHECKING, Annotated

from fastapi import Depends, Query, Request, Response

from gateway.api.auth import Viewer, needs
from gateway.api.replies import body_of, download, reply
from gateway.api.routing import routes
from gateway.api.services import Gateway, Services
from gateway.fleet.actors import Actor, Permission
from gateway.fleet.projects.revisions import COMMIT
from gateway.manifest.document import Asked, FolderPlan
from gateway.names import Text

if TYPE_CHECKING:
    from gateway.manifest.applying import Folders

router = routes("fleet folders")

_UPLOAD = body_of("application/octet-stream")


async def _asked(
    prune: Annotated[bool, Query(description="Also remove what the folder does not list.")] = False,
    revive: Annotated[bool, Query(description="Also bring back removed and disabled units.")] = False,
    undo_moves: Annotated[bool, Query(description="Also give a unit an address that it had before.")] = False,
    allow_drop_model: bool = False,
    allow_no_logic: bool = False,
    commit: Annotated[str | None, Query(pattern=COMMIT, description="The folder's Git commit.")] = None,
    clean: Annotated[bool | None, Query(description="Whether its tree had no uncommitted changes.")] = None,
) -> Asked:
    return Asked(prune, revive, undo_moves, allow_drop_model, allow_no_logic, commit, clean)


Flags = Annotated[Asked, Depends(_asked)]


def _folders(gateway: Services) -> "Folders":
    from gateway.manifest.applying import Folders

    return Folders(gateway.fleet, gateway.rollouts, gateway.monitoring.tags.rules)


@router.post("/folder/plan", response_model=FolderPlan, openapi_extra=_UPLOAD)
async def plan_folder(
    gateway: Gateway, actor: Annotated[Actor, needs(Permission.PLAN)], request: Request, asked: Flags
) -> Response:
    """Say how the gateway differs from a ZIP that has fleet.toml at its top. Nothing is changed."""
    return reply(await _folders(gateway).plan(await request.body(), asked, actor))


@router.post("/folder/apply", response_model=FolderPlan, openapi_extra=_UPLOAD)
async def apply_folder(
    gateway: Gateway,
    actor: Annotated[Actor, needs(Permission.APPLY_FOLDER)],
    request: Request,
    asked: Flags,
    plan: Annotated[Text | None, Query(description="Refuse unless the plan still has this digest.")] = None,
) -> Response:
    """Store all of a folder's changes or none, then make its rollouts. Each change needs its permission."""
    return reply(await _folders(gateway).apply(await request.body(), asked, actor, plan))


@router.get("/folder", response_class=Response, responses={200: {"content": {"application/zip": {}}}})
async def export_folder(gateway: Gateway, actor: Viewer) -> Response:
    """Get the gateway as a fleet folder, in a ZIP. Sources that hold MQTT settings are left out."""
    from gateway.manifest import exporting

    return download(await exporting.export_folder(gateway.fleet, actor), "application/zip", "fleet.zip")
