"""The work on one project, which is the same for a draft and for the folder of `xmgw edit`."""

from collections.abc import Awaitable, Callable
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Request, Response

from gateway.api.replies import encoded, reply
from gateway.api.routing import routes
from gateway.editing.workspace import EDITING, SIMULATING, Workspace, changed_meanwhile, job, save
from gateway.names import Text

# A worker reads these bodies: they can be large, and their shapes change with the editor.
_BODY = {"requestBody": {"required": True, "content": {"application/json": {"schema": {"type": "object"}}}}}
Version = Annotated[Text, Query(description="The draft's version that the caller has. Another answers 409.")]


async def _at(workspace: Workspace, version: str) -> bytes:
    if (stored := await workspace.read()).version != version:
        raise changed_meanwhile(stored)
    return stored.packed


def work_router(
    readable: Callable[..., Awaitable[Workspace]], editable: Callable[..., Awaitable[Workspace]]
) -> APIRouter:
    router, to_read, to_edit = routes("drafts"), Depends(readable), Depends(editable)

    @router.get("/drafts/{id}", response_model=dict[str, Any])
    async def show_draft(workspace: Annotated[Workspace, to_read]) -> Response:
        """Show a draft, with its version."""
        return reply((await workspace.read()).about)

    @router.get("/drafts/{id}/document", response_model=dict[str, Any])
    async def open_draft(workspace: Annotated[Workspace, to_read]) -> Response:
        """Get a draft's files as the editor's document."""
        stored = await workspace.read()
        return encoded(await EDITING.run(job, "document", stored.packed, stored.about))

    @router.post("/drafts/{id}/changes", response_model=dict[str, str], openapi_extra=_BODY)
    async def save_draft(
        workspace: Annotated[Workspace, to_edit], request: Request, version: Version
    ) -> Response:
        """Save changed files of the document, and get the new version."""
        return reply({"version": await save(workspace, version, await request.body())})

    @router.get("/drafts/{id}/problems", response_model=dict[str, Any])
    async def check_draft(workspace: Annotated[Workspace, to_read]) -> Response:
        """Compile a draft, and get its errors, warnings and memory use."""
        stored = await workspace.read()
        return encoded(await EDITING.run(job, "check", stored.packed, stored.version))

    @router.post("/drafts/{id}/spelling", response_model=dict[str, Any], openapi_extra=_BODY)
    async def spell_in_draft(workspace: Annotated[Workspace, to_edit], request: Request) -> Response:
        """Turn rungs or a file into text, or text into a file. Nothing is saved."""
        return encoded(await EDITING.run(job, "spell", (await workspace.read()).packed, await request.body()))

    @router.get("/drafts/{id}/ladder", response_model=dict[str, Any])
    async def show_draft_ladder(
        workspace: Annotated[Workspace, to_read], version: Version, expanded: bool = False
    ) -> Response:
        """Get a draft's compiled logic as rungs to draw."""
        return encoded(await SIMULATING.run(job, "ladder", await _at(workspace, version), expanded))

    @router.post("/drafts/{id}/simulation", response_model=dict[str, Any], openapi_extra=_BODY)
    async def simulate_draft(
        workspace: Annotated[Workspace, to_edit], request: Request, version: Version
    ) -> Response:
        """Run a trial on the runtime, and get its values and power flow. No unit takes part."""
        return encoded(
            await SIMULATING.run(job, "simulate", await _at(workspace, version), await request.body())
        )

    @router.post("/drafts/{id}/recording", response_model=dict[str, str], openapi_extra=_BODY)
    async def record_trial(
        workspace: Annotated[Workspace, to_edit], request: Request, version: Version
    ) -> Response:
        """Get a trial as the text of a scenario. Nothing is saved."""
        return encoded(
            await SIMULATING.run(job, "record", await _at(workspace, version), await request.body())
        )

    @router.get("/drafts/{id}/scenarios", response_model=list[dict[str, Any]])
    async def run_draft_scenarios(workspace: Annotated[Workspace, to_read]) -> Response:
        """Run a draft's scenarios."""
        return encoded(await SIMULATING.run(job, "scenarios", (await workspace.read()).packed))

    @router.get("/drafts/{id}/replay", response_model=dict[str, Any])
    async def replay_scenario(workspace: Annotated[Workspace, to_read], file: Text, name: Text) -> Response:
        """Get a scenario as a trial that ends at the step that fails."""
        return encoded(await SIMULATING.run(job, "replayed", (await workspace.read()).packed, file, name))

    return router
