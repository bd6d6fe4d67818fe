"""The REST client behind every command that needs a running gateway."""

import os
import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import quote

import httpx

from gateway.errors import ERRORS_BY_STATUS, GatewayError, Invalid, Unauthenticated
from gateway.locations import DEFAULT_LISTEN, SYSTEM_DATA_DIR, TOKEN_FILE, URL_FILE, default_data_dir


def segment(name: object) -> str:
    """A user's text as one segment of a path."""
    if str(name) in ("", ".", "..") or "/" in str(name):
        raise Invalid(f"{str(name)!r} is not a name")
    return quote(str(name), safe="", errors="replace")


def _data_dir() -> Path:
    if folder := os.environ.get("XMGW_DATA_DIR"):
        return Path(folder)
    if config := os.environ.get("XMGW_CONFIG"):
        from gateway.settings import load_settings

        return load_settings(Path(config)).data_dir
    own = default_data_dir()
    return SYSTEM_DATA_DIR if SYSTEM_DATA_DIR.is_dir() and not (own / TOKEN_FILE).exists() else own


def _read(file: Path) -> str:
    try:
        return file.read_text().strip()
    except OSError:
        return ""


class Client:
    def __init__(self, url: str, token: str, ca_file: str | None = None) -> None:
        self.url = url.rstrip("/")
        if not (token.isascii() and token.isprintable()):
            raise Unauthenticated("the token holds characters that no token has. Copy it again")
        try:
            # Loading the system's certificates takes longer than most commands do.
            verify = ssl.create_default_context(cafile=ca_file) if url.startswith("https") else False
            self._http = httpx.Client(
                base_url=f"{self.url}/api/v1",
                headers={"Authorization": f"Bearer {token}"},
                verify=verify,
                timeout=httpx.Timeout(600, connect=5),
                trust_env=False,  # a proxy must not see the token
            )
        except (OSError, httpx.InvalidURL) as error:
            raise Invalid(f"XMGW_URL or XMGW_CA_FILE cannot be used: {error}") from None

    @contextmanager
    def stream(self, method: str, path: str, **arguments: Any) -> Iterator[httpx.Response]:
        """Takes httpx's arguments, and leaves out query parameters that are None."""
        if params := arguments.get("params"):
            arguments["params"] = {name: value for name, value in params.items() if value is not None}
        try:
            with self._http.stream(method, path, **arguments) as response:
                if response.status_code >= 300:
                    raise _problem(response)
                yield response
        except httpx.HTTPError as error:
            raise NoGateway(
                f"no answer from a gateway at {self.url}: {error or type(error).__name__}. "
                "Start `xmgw serve`, or set XMGW_URL"
            ) from None

    def request(self, method: str, path: str, **arguments: Any) -> httpx.Response:
        with self.stream(method, path, **arguments) as response:
            response.read()
            return response

    def get(self, path: str, **params: Any) -> Any:
        return self.request("GET", path, params=params).json()

    def post(self, path: str, body: object = None, **params: Any) -> Any:
        return self.request("POST", path, json=body, params=params).json()

    def all(self, path: str, **params: Any) -> list[Any]:
        """Every page of a list."""
        response = self.request("GET", path, params={"limit": 1000, **params})
        items: list[Any] = response.json()
        while following := response.links.get("next"):
            response = self.request("GET", following["url"].removeprefix("/api/v1"))
            items += response.json()
        return items


class NoGateway(GatewayError):
    pass


def _problem(response: httpx.Response) -> GatewayError:
    response.read()
    try:
        problem = response.json()
        kind = ERRORS_BY_STATUS.get(response.status_code, GatewayError)
        return kind(problem["detail"], errors=problem.get("errors", ()))
    except (ValueError, KeyError, TypeError):
        return GatewayError(f"{response.url.host} answered {response.status_code}, and not as a gateway does")


@cache
def connect() -> Client:
    url, token = os.environ.get("XMGW_URL"), os.environ.get("XMGW_TOKEN", "").strip()
    if not (url and token):
        folder = _data_dir()
        listen = os.environ.get("XMGW_HTTP__LISTEN") or DEFAULT_LISTEN
        url = url or _read(folder / URL_FILE) or f"http://{listen}"
        token = token or _read(folder / TOKEN_FILE)
        if not token:
            raise Unauthenticated(
                f"cannot read {folder / TOKEN_FILE}. Start `xmgw serve` here, or set XMGW_URL and XMGW_TOKEN"
            )
    return Client(url if "://" in url else f"http://{url}", token, os.environ.get("XMGW_CA_FILE"))
