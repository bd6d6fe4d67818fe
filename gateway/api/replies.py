"""JSON replies, and lists in pages."""

from collections.abc import AsyncIterator, Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, TypeVar

import orjson
from fastapi import Depends, Path, Query, Request, Response
from fastapi.responses import StreamingResponse

T = TypeVar("T")

Id = Annotated[int, Path(ge=0, lt=2**31)]


def reply(document: object, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    """Documents are built by our own typed code, so a route's `response_model` only describes them."""
    return Response(orjson.dumps(document), status, headers, "application/json")


def encoded(document: bytes) -> Response:
    return Response(document, media_type="application/json")


def download(content: bytes | str, media_type: str, file_name: str) -> Response:
    """`file_name` must be made of checked names."""
    return Response(content, 200, {"Content-Disposition": f'attachment; filename="{file_name}"'}, media_type)


def body_of(media_type: str) -> dict[str, Any]:
    """`openapi_extra` for a route that reads a file from the request's body."""
    content = {media_type: {"schema": {"type": "string", "format": "binary"}}}
    return {"requestBody": {"required": True, "content": content}}


@dataclass(frozen=True, slots=True)
class Paging:
    request: Request
    offset: int
    limit: int

    def link(self, **parameters: object) -> dict[str, str]:
        url = self.request.url.include_query_params(limit=self.limit, **parameters)
        return {"Link": f'<{url.path}?{url.query}>; rel="next"'}

    def of(self, items: Sequence[T], document: Callable[[T], object] = lambda item: item) -> Response:
        """This page of a whole list."""
        end = self.offset + self.limit
        headers = {"X-Total-Count": str(len(items)), **(self.link(offset=end) if end < len(items) else {})}
        return reply([document(item) for item in items[self.offset : end]], headers=headers)

    def fetched(self, documents: Sequence[object]) -> Response:
        """A page that was fetched from `offset`, with one item more than `limit` if there is one."""
        return reply(documents[: self.limit], headers=self._next(len(documents)))

    async def streamed(self, found: int, documents: AsyncIterator[bytes]) -> Response:
        """The same for documents that are large, and come as JSON. `found` counts the one more."""
        first = await anext(documents, b"")  # so that a failure can still be answered as one

        async def parts() -> AsyncIterator[bytes]:
            yield b"[" + first
            async for document in documents:
                yield b"," + document
            yield b"]"

        return StreamingResponse(parts(), headers=self._next(found), media_type="application/json")

    def _next(self, found: int) -> dict[str, str] | None:
        return self.link(offset=self.offset + self.limit) if found > self.limit else None


async def _paging(
    request: Request,
    offset: Annotated[int, Query(ge=0, lt=2**31)] = 0,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
) -> Paging:
    return Paging(request, offset, limit)


Page = Annotated[Paging, Depends(_paging)]
