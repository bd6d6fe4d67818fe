"""Tokens and the audit log."""

from collections.abc import AsyncIterator
from contextlib import suppress
from datetime import datetime
from typing import Annotated, Literal

import orjson
from fastapi import APIRouter, Depends, Query, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, ConfigDict, Field
from typing_extensions import TypedDict

from gateway.api.auth import Admin, Viewer, needs
from gateway.api.histories import Moment, page_by_id
from gateway.api.replies import Page, reply
from gateway.api.services import Gateway
from gateway.errors import Unavailable
from gateway.fleet.actors import Actor, Permission, Role
from gateway.fleet.audit import AuditFilter, read_audit, verify_audit, walk_audit
from gateway.fleet.audit_chain import HASHED, AuditEntry, Verdict
from gateway.names import Name, Text
from gateway.spreadsheet import csv_text
from gateway.store.database import Store
from gateway.store.tables.access import TokenRow

router = APIRouter(tags=["access"])

_MEDIA_TYPES = {"jsonl": "application/x-ndjson", "csv": "text/csv"}


class TokenRequest(BaseModel):
    model_config = ConfigDict(extra="forbid")

    name: Name
    role: Role
    selector: Text | None = Field(default=None, description="Limits it to these units: key=value, or a glob.")
    expires_at: Moment | None = None


class TokenDocument(TypedDict):
    name: str
    role: str
    selector: str | None
    state: Literal["valid", "expired", "revoked"]
    created_at: datetime
    created_by: str
    expires_at: datetime | None
    revoked_at: datetime | None
    used_at: datetime | None  # to within an hour


class NewTokenDocument(TokenDocument):
    token: str


class CallerDocument(TypedDict):
    name: str
    role: str
    selector: str | None
    origin: str


def _token(row: TokenRow, now: datetime) -> TokenDocument:
    expired = row.expires_at is not None and row.expires_at <= now
    return {
        "name": row.name,
        "role": row.role,
        "selector": row.selector,
        "state": "revoked" if row.revoked_at else "expired" if expired else "valid",
        "created_at": row.created_at,
        "created_by": row.created_by,
        "expires_at": row.expires_at,
        "revoked_at": row.revoked_at,
        "used_at": row.used_at,
    }


@router.get("/whoami", response_model=CallerDocument)
async def whoami(actor: Viewer) -> Response:
    """Say which token made this request, and what it may do."""
    return reply({"name": actor.name, "role": actor.role, "selector": actor.selector, "origin": actor.origin})


@router.get("/tokens", response_model=list[TokenDocument])
async def list_tokens(
    gateway: Gateway, actor: Annotated[Actor, needs(Permission.READ_AUDIT)], page: Page, revoked: bool = False
) -> Response:
    """List tokens, by name. With `revoked`, those that were revoked too."""
    now = gateway.fleet.clock.now()
    return page.of(await gateway.tokens.listed(actor, revoked), lambda row: _token(row, now))


@router.post("/tokens", response_model=NewTokenDocument, status_code=201)
async def create_token(gateway: Gateway, actor: Admin, request: TokenRequest) -> Response:
    """Create a token. This reply is the only place that ever holds it."""
    row, secret = await gateway.tokens.create(
        request.name, request.role, actor, request.selector, request.expires_at
    )
    return reply({**_token(row, row.created_at), "token": secret}, 201)


@router.delete("/tokens/{name}", status_code=204)
async def revoke_token(gateway: Gateway, actor: Admin, name: str) -> None:
    """Revoke a token, on every gateway and at once."""
    await gateway.tokens.revoke(name, actor)


async def _audit_store(gateway: Gateway, actor: Annotated[Actor, needs(Permission.READ_AUDIT)]) -> Store:
    actor.require_whole_fleet("the audit log")
    with suppress(Unavailable):  # a full disk can still be read
        await gateway.fleet.store.flush()
    return gateway.fleet.store


async def _filter(
    actor: Text | None = None,
    action: Annotated[Text | None, Query(description="Its beginning, such as `unit.`.")] = None,
    target: Text | None = None,
    outcome: Literal["done", "refused", "failed"] | None = None,
    since: Moment | None = None,
    until: Moment | None = None,
) -> AuditFilter:
    return AuditFilter(actor, action, target, outcome, since, until)


AuditStore = Annotated[Store, Depends(_audit_store)]
Wanted = Annotated[AuditFilter, Depends(_filter)]


@router.get("/audit", response_model=list[AuditEntry])
async def list_audit(
    store: AuditStore,
    wanted: Wanted,
    page: Page,
    before: Annotated[int | None, Query(ge=0, lt=2**31, description="Only entries below this id.")] = None,
) -> Response:
    """List audit entries, newest first."""
    return page_by_id(
        page, await read_audit(store, wanted, page.limit + 1, before=before, offset=page.offset)
    )


@router.get("/audit/verify", response_model=Verdict)
async def verify_audit_log(
    store: AuditStore,
    expect: Annotated[
        str | None, Query(pattern="^[0-9a-fA-F]{64}$", description="An earlier head, which must be there.")
    ] = None,
) -> Response:
    """Check the whole hash chain, and give its head."""
    return reply(await verify_audit(store, expect))


@router.get("/audit/export", response_class=StreamingResponse)
async def export_audit(
    store: AuditStore, wanted: Wanted, format: Literal["jsonl", "csv"] = "jsonl"
) -> Response:
    """Get audit entries as a file, oldest first. The whole log as JSON lines can be verified elsewhere."""

    async def parts() -> AsyncIterator[str | bytes]:
        if format == "csv":
            yield csv_text((*HASHED, "hash"), ())
        async for entries in walk_audit(store, wanted):
            if format == "csv":
                yield csv_text((), (entry.values() for entry in entries))
            else:
                yield b"".join(orjson.dumps(entry) + b"\n" for entry in entries)

    headers = {"Content-Disposition": f'attachment; filename="audit.{format}"'}
    return StreamingResponse(parts(), headers=headers, media_type=_MEDIA_TYPES[format])
