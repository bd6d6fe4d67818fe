"""The REST client behind every command that needs a running gateway."""

import os
import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from ipaddress import ip_address
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlsplit

import httpx

from gateway.errors import ERRORS_BY_STATUS, GatewayError, Invalid, Unauthenticated
from gateway.locations import DEFAULT_LISTEN, SYSTEM_DATA_DIR, TOKEN_FILE, URL_FILE, default_data_dir
from gateway.logins import saved_logins
from gateway.pinning import CERTIFICATE_FILE, trusting_only


def segment(name: object) -> str:
    """A user's text as one segment of a path."""
    if str(name) in ("", ".", "..") or "/" in str(name):
        raise Invalid(f"{str(name)!r} is not a name")
    return quote(str(name), safe="", errors="replace")


def _data_dir() -> Path:
    if folder := os.environ.get("XMGW_DATA_DIR"):
        return Path(folder)
    if config := os.environ.get("XMGW_CONFIG"):
        from gateway.settings import data_dir_in

        return data_dir_in(Path(config))
    own = default_data_dir()
    return SYSTEM_DATA_DIR if SYSTEM_DATA_DIR.is_dir() and not (own / TOKEN_FILE).exists() else own


def _read(file: Path) -> str:
    try:
        return file.read_text(errors="replace").strip()
    except OSError:
        return ""


class Client:
    def __init__(
        self,
        url: str,
        token: str,
        ca_file: str | None = None,
        *,
        pinned: str = "",
        token_file: Path | None = None,
        patience: float = 600,
        way_in: str = "",
    ) -> None:
        self.url, self._way_in = url.rstrip("/"), way_in
        if token_file:
            self._way_in = (
                f"Set XMGW_TOKEN, or delete {token_file} and reload the gateway, which then writes a new one"
            )
        if not (token.isascii() and token.isprintable()):
            raise Unauthenticated("the token holds characters that no token has. Copy it again")
        try:
            # Loading the system's certificates takes longer than most commands do.
            verify: ssl.SSLContext | bool = False
            if url.lower().startswith("https"):
                verify = trusting_only(pinned) if pinned else ssl.create_default_context(cafile=ca_file)
            self._http = httpx.Client(
                base_url=f"{self.url}/api/v1",
                headers={"Authorization": f"Bearer {token}"},
                verify=verify,
                timeout=httpx.Timeout(patience, connect=min(patience, 5)),
                limits=httpx.Limits(keepalive_expiry=2),  # well before the gateway closes an idle one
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
                # A web server at the wrong address may answer every path with a page. A report has a head.
                page = "text/html" in response.headers.get("content-type", "")
                if response.status_code >= 300 or (page and "x-audit-head" not in response.headers):
                    raise self._refusal(response)
                yield response
        except UnicodeEncodeError as error:
            raise Invalid(f"an argument is not text in this terminal's encoding: {error.reason}") from None
        except httpx.HTTPError as error:
            if "CERTIFICATE_VERIFY_FAILED" in str(error):
                cause = str(error).partition("failed: ")[2].partition(" (_ssl")[0].rstrip(".")
                raise GatewayError(
                    f"the certificate of {self.url} is not trusted: {cause}. "
                    "Set XMGW_CA_FILE to its issuer's certificate, and XMGW_URL to a name that it bears"
                ) from None
            raise NoGateway(
                f"no answer from a gateway at {self.url}: {error or type(error).__name__}. "
                "Start `xmgw serve`, or set XMGW_URL"
            ) from None

    def _refusal(self, response: httpx.Response) -> GatewayError:
        error = _problem(response)
        if self._way_in and response.status_code in (401, 429):
            return type(error)(f"{error}. {self._way_in}")
        return error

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
            response = self.request("GET", following["url"].partition("/api/v1")[2])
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
        return GatewayError(
            f"{response.url.host} answered {response.status_code}, and not as a gateway does. Check XMGW_URL"
        )


def _is_loopback(url: str) -> bool:
    try:
        host = urlsplit(url).hostname or ""
        return host == "localhost" or ip_address(host).is_loopback
    except ValueError:
        return False


def _own_url() -> str:
    return _read(_data_dir() / URL_FILE) or f"http://{os.environ.get('XMGW_HTTP__LISTEN') or DEFAULT_LISTEN}"


def chosen_url(given: str | None = None) -> str:
    """XMGW_URL, or else the gateway of the latest `xmgw login`, or else the data folder's."""
    url = (given or os.environ.get("XMGW_URL", "")).strip().rstrip("/")
    if url:
        return url if "://" in url else f"http://{url}"
    is_local = any(os.environ.get(f"XMGW_{name}") for name in ("DATA_DIR", "CONFIG", "HTTP__LISTEN", "TOKEN"))
    return (not is_local and next(reversed(saved_logins()), "")) or _own_url()


def client_for(url: str, token: str, **options: Any) -> Client:
    pinned = _read(_data_dir() / CERTIFICATE_FILE) if url == _own_url() else ""
    return Client(url, token, os.environ.get("XMGW_CA_FILE") or None, pinned=pinned, **options)


@cache
def connect(patience: float = 600) -> Client:
    """With XMGW_TOKEN, or else what `xmgw login` got for this gateway, or else the data folder's."""
    url, token = chosen_url(), os.environ.get("XMGW_TOKEN", "").strip()
    if token and os.environ.get("XMGW_URL", "").strip():
        return Client(url, token, os.environ.get("XMGW_CA_FILE") or None, patience=patience)
    if token:
        return client_for(url, token, patience=patience)
    if token := saved_logins().get(url, ""):
        return client_for(url, token, patience=patience, way_in="Run `xmgw login` again, or `xmgw logout`")
    if url != _own_url() and not _is_loopback(url):
        raise Unauthenticated(
            f"set XMGW_TOKEN for {url}, or run `xmgw login`. This machine's admin token is not sent elsewhere"
        )
    token_file = _data_dir() / TOKEN_FILE
    if not (token := _read(token_file)):
        raise Unauthenticated(
            f"cannot read {token_file}. Start `xmgw serve` here, or set XMGW_URL and XMGW_TOKEN"
        )
    return client_for(url, token, token_file=token_file, patience=patience)
