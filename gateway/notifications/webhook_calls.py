"""One signed call to a webhook, in the form of Standard Webhooks."""

import asyncio
import base64
import hashlib
import hmac
import os
import re
import socket
import ssl
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import TYPE_CHECKING

import orjson

from gateway.durations import format_duration
from gateway.fleet.events import event_document
from gateway.imports import preload
from gateway.settings.webhooks import Webhook, signing_key
from gateway.store.tables.events import EventRow

if TYPE_CHECKING:
    import httpx

# These speak of the message. Any other status speaks of the receiver, which someone may yet mend.
_REFUSALS = (400, 413, 415, 422)
_LONGEST_WAIT = 86400.0


class Undelivered(Exception):
    """Its text is ours alone: a library's, or the receiver's, may repeat the URL."""

    def __init__(
        self, cause: str, refused: bool = False, gone: bool = False, retry_after: float = 0.0
    ) -> None:
        super().__init__(cause)
        self.refused, self.gone, self.retry_after = refused, gone, retry_after


def signature(key: bytes, id: str, timestamp: int, body: bytes) -> str:
    digest = hmac.digest(key, f"{id}.{timestamp}.".encode() + body, hashlib.sha256)
    return f"v1,{base64.b64encode(digest).decode()}"


def _body(event: EventRow) -> bytes:
    line = f"{event.unit}: {event.message}" if event.unit else event.message
    # Chat services show `text`, and read <...> in it as a link or a mention.
    text = line.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return orjson.dumps(
        {"type": event.kind, "timestamp": event.time, "text": text, "data": event_document(event)}
    )


async def call(hook: Webhook, event: EventRow, now: datetime) -> None:
    """Raises Undelivered unless the receiver answers 2xx."""
    await preload("httpx")
    import httpx

    body, timestamp = _body(event), int(now.timestamp())
    # With its time, as a restored backup gives out some ids a second time.
    id = f"evt_{event.id}_{int(event.time.timestamp())}"
    headers = {
        "content-type": "application/json",
        "user-agent": "xm-gateway",
        "webhook-id": id,
        "webhook-timestamp": str(timestamp),
        "webhook-signature": signature(signing_key(hook.secret), id, timestamp, body),
    }
    try:
        client = await asyncio.to_thread(_client, hook)
        async with (
            asyncio.timeout(hook.timeout),
            client,
            client.stream("POST", hook.url.get_secret_value(), content=body, headers=headers) as response,
        ):
            status, wait = response.status_code, response.headers.get("retry-after", "")
    except TimeoutError:
        raise Undelivered(f"no answer within {format_duration(hook.timeout)}") from None
    except (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError) as error:
        raise Undelivered(_cause(error)) from None
    if not 200 <= status < 300:
        raise Undelivered(f"it answered {status}", status in _REFUSALS, status == 410, retry_after(wait, now))


def retry_after(header: str, now: datetime) -> float:
    """The seconds that a receiver asks for, as a number or as a date."""
    try:
        if re.fullmatch(r"\s*[0-9]+(\.[0-9]+)?\s*", header):
            seconds = float(header)
        else:
            then = parsedate_to_datetime(header)
            seconds = (then.replace(tzinfo=then.tzinfo or UTC) - now).total_seconds()
    except (ValueError, OverflowError):
        return 0.0
    return min(max(seconds, 0.0), _LONGEST_WAIT)


def _client(hook: Webhook) -> "httpx.AsyncClient":
    """On a thread, as loading certificates takes a while."""
    import httpx

    secure = hook.url.get_secret_value().lower().startswith("https")
    return httpx.AsyncClient(
        verify=ssl.create_default_context(cafile=hook.ca_file) if secure else False,
        proxy=hook.proxy.get_secret_value() if hook.proxy else None,
        timeout=None,
        trust_env=False,
    )


def _cause(error: BaseException) -> str:
    inner: BaseException | None = error
    while inner:
        if isinstance(inner, ssl.SSLError):
            return f"TLS failed: {inner.reason}. For a private authority, set ca_file"
        if isinstance(inner, socket.gaierror):
            return "its host's name cannot be resolved"
        if isinstance(inner, OSError) and inner.errno:
            return os.strerror(inner.errno)
        inner = inner.__cause__ or inner.__context__
    return type(error).__name__
