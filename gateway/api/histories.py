"""What the routes over stored history share: their times, their pages and their CSV."""

from collections.abc import AsyncIterator, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any, Literal

from fastapi import Query, Response
from fastapi.responses import StreamingResponse
from pydantic import AfterValidator, AwareDatetime

from gateway.api.replies import Paging, reply
from gateway.errors import Invalid
from gateway.names import Text
from gateway.spreadsheet import csv_text

Documents = Sequence[Mapping[str, Any]]


def _in_utc(time: datetime) -> datetime:
    if not 1900 <= time.year < 9000:
        raise ValueError("the year must be from 1900 to 8999")
    return time.astimezone(UTC)


Moment = Annotated[AwareDatetime, AfterValidator(_in_utc)]
Format = Annotated[Literal["json", "csv"], Query(description="CSV holds all that matches, not one page.")]
Before = Annotated[int | None, Query(ge=0, lt=2**63, description="Only lower ids. `Link` pages by this.")]
Targets = Annotated[
    list[Text] | None, Query(max_length=100, description="A name, a glob or labels. Several add up.")
]
ALSO_CSV: dict[int | str, dict[str, Any]] = {200: {"content": {"text/csv": {"schema": {"type": "string"}}}}}


def check_order(since: datetime | None, until: datetime | None) -> None:
    if since and until and since > until:
        raise Invalid(f"since, {since.isoformat()}, is after until, {until.isoformat()}")


def period(since: datetime | None, until: datetime | None, now: datetime) -> tuple[datetime, datetime]:
    """A day up to now, unless given."""
    check_order(since, until)
    until = until or max(now, since or now)
    return since or until - timedelta(days=1), until


def page_by_id(page: Paging, documents: Documents) -> Response:
    """Newest first, and fetched with one to spare. New entries do not shift the pages that follow."""
    shown = documents[: page.limit]
    more = len(documents) > page.limit
    return reply(shown, headers=page.link(before=shown[-1]["id"], offset=0) if more else None)


async def csv_download(file_name: str, columns: Sequence[str], pages: AsyncIterator[Documents]) -> Response:
    """Streamed. The first page is fetched at once, so that a failure can still be answered as one."""
    first: Documents = await anext(pages, [])  # with a tuple, Python 3.11 raises SystemError

    def text_of(documents: Documents, header: Sequence[str] = ()) -> str:
        return csv_text(header, ([document[column] for column in columns] for document in documents))

    async def parts() -> AsyncIterator[str]:
        yield text_of(first, columns)
        async for documents in pages:
            yield text_of(documents)

    disposition = {"Content-Disposition": f'attachment; filename="{file_name}"'}
    return StreamingResponse(parts(), headers=disposition, media_type="text/csv")
