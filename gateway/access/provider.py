"""OpenID Connect's code flow with PKCE. Importing this needs the `oidc` extra, and is slow."""

import asyncio
import ssl
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from datetime import datetime
from typing import Any
from urllib.parse import quote_plus

import httpx
from authlib.oauth2.rfc6749.parameters import prepare_grant_uri
from authlib.oauth2.rfc7636 import create_s256_code_challenge
from authlib.oidc.core import CodeIDToken
from joserfc import jwt
from joserfc.errors import ExpiredTokenError, JoseError
from joserfc.jwk import KeySet
from joserfc.jws import JWSRegistry

from gateway.access.people import Account
from gateway.access.tokens import digest
from gateway.errors import GatewayError, Unauthenticated
from gateway.settings.oidc import Oidc, is_private_channel

_ALGORITHMS = [f"{family}{bits}" for family in ("RS", "PS", "ES") for bits in (256, 384, 512)]
_LEEWAY = 60  # seconds by which the two clocks may differ
_PATIENCE = 10.0
_ENDPOINTS = ("authorization_endpoint", "token_endpoint", "jwks_uri")


def _trouble(cause: str) -> GatewayError:
    return GatewayError(f"the identity provider {cause}. Tokens still work")


def _claim(claims: Mapping[str, Any], name: str) -> Any:
    """A name with dots is also tried as a path, like realm_access.roles."""
    head, _, rest = name.partition(".")
    if name not in claims and isinstance(claims.get(head), dict):
        return _claim(claims[head], rest)
    return claims.get(name)


class Provider:
    """One sign-in. Its state, nonce and verifier all derive from `secret`, which only the browser keeps."""

    def __init__(self, settings: Oidc, secret: str, return_to: str) -> None:
        self._settings, self._return_to = settings, return_to
        self.state, self._nonce, self._verifier = (digest(f"{use}:{secret}") for use in ("s", "n", "v"))

    async def address(self) -> str:
        """Where to send the browser."""
        async with self._client() as http:
            endpoint = (await self._metadata(http))["authorization_endpoint"]
        address: str = prepare_grant_uri(
            *(endpoint, self._settings.client_id, "code", self._return_to),
            scope=list(dict.fromkeys(["openid", *self._settings.scopes])),
            state=self.state,
            nonce=self._nonce,
            code_challenge=create_s256_code_challenge(self._verifier),
            code_challenge_method="S256",
        )
        return address

    async def account(self, code: str, now: datetime) -> Account:
        """Whose code the browser came back with."""
        settings = self._settings
        names = [settings.name_claim] if settings.name_claim else ["preferred_username", "email", "sub"]
        async with self._client() as http:
            metadata = await self._metadata(http)
            tokens = await self._exchange(http, metadata, code)
            claims = self._checked(tokens, _json(await http.get(metadata["jwks_uri"])), now)
            lacking = any(_claim(claims, name) is None for name in (names[0], settings.groups_claim))
            if lacking and is_private_channel(endpoint := str(metadata.get("userinfo_endpoint"))):
                bearer = {"Authorization": f"Bearer {tokens.get('access_token')}"}
                more = _json(await http.get(endpoint, headers=bearer))
                if more.get("sub") != claims["sub"]:
                    raise Unauthenticated("the identity provider described another person than it signed in")
                claims = {**more, **claims}
        name = next(filter(None, (_claim(claims, one) for one in names)), None)
        if not isinstance(name, str):
            raise Unauthenticated(f"the identity provider sent no {names[0]}. Check oidc.name_claim")
        groups = _claim(claims, settings.groups_claim) or []
        listed = groups if isinstance(groups, list) else [groups]
        return Account(f"{claims['iss']} {claims['sub']}", name, tuple(map(str, listed)))

    @asynccontextmanager
    async def _client(self) -> AsyncIterator[httpx.AsyncClient]:
        settings = self._settings
        proxy = settings.proxy.get_secret_value() if settings.proxy else None
        try:
            trust = await asyncio.to_thread(ssl.create_default_context, cafile=settings.ca_file)
            http = httpx.AsyncClient(verify=trust, proxy=proxy, trust_env=False, timeout=_PATIENCE)
            async with http, asyncio.timeout(2 * _PATIENCE):
                yield http
        except (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError) as error:
            raise _trouble(f"cannot be reached: {str(error) or type(error).__name__}") from None

    async def _metadata(self, http: httpx.AsyncClient) -> dict[str, Any]:
        issuer = str(self._settings.issuer).rstrip("/")
        metadata = _json(await http.get(f"{issuer}/.well-known/openid-configuration"))
        if str(metadata.get("issuer")).rstrip("/") != issuer:
            raise _trouble(f"calls itself {str(metadata.get('issuer'))[:200]}, but oidc.issuer is {issuer}")
        for name in _ENDPOINTS:
            if not is_private_channel(str(metadata.get(name))):
                raise _trouble(f"names no {name} with https")
        return metadata

    async def _exchange(self, http: httpx.AsyncClient, metadata: dict[str, Any], code: str) -> dict[str, Any]:
        form = {"grant_type": "authorization_code", "code": code, "code_verifier": self._verifier}
        form["redirect_uri"] = self._return_to
        client, secret = str(self._settings.client_id), self._settings.client_secret
        methods = metadata.get("token_endpoint_auth_methods_supported") or ["client_secret_basic"]
        if secret and "client_secret_basic" in methods:
            http.auth = httpx.BasicAuth(quote_plus(client), quote_plus(secret.get_secret_value()))
        else:
            form |= {"client_id": client} | ({"client_secret": secret.get_secret_value()} if secret else {})
        response = await http.post(metadata["token_endpoint"], data=form)
        http.auth = httpx.Auth()
        if response.status_code in (400, 401):
            cause = str(_json(response, response.status_code).get("error"))[:80]
            advice = "Check oidc.client_id and client_secret" if "client" in cause else "Sign in again"
            raise Unauthenticated(f"the identity provider refused the sign-in: {cause}. {advice}")
        return _json(response)

    def _checked(self, tokens: dict[str, Any], keys: Any, now: datetime) -> dict[str, Any]:
        issuer, client = str(self._settings.issuer).rstrip("/"), self._settings.client_id
        wanted = {"iss": {"values": [issuer, f"{issuer}/"]}, "aud": {"essential": True, "value": client}}
        known = {"nonce": self._nonce, "client_id": client, "access_token": tokens.get("access_token")}
        try:
            registry = JWSRegistry(algorithms=_ALGORITHMS, strict_check_header=False)
            token = jwt.decode(str(tokens.get("id_token")), KeySet.import_key_set(keys), registry=registry)
            CodeIDToken(token.claims, token.header, wanted, known).validate(int(now.timestamp()), _LEEWAY)
        except ExpiredTokenError:
            raise Unauthenticated("the identity provider's ID token has expired. Check both clocks") from None
        except (JoseError, ValueError, KeyError, TypeError) as error:
            raise Unauthenticated(f"the identity provider's ID token is not valid: {error}") from None
        return token.claims


def _json(response: httpx.Response, expected: int = 200) -> dict[str, Any]:
    try:
        document = response.json()
    except ValueError:
        document = None
    if response.status_code != expected or not isinstance(document, dict):
        raise _trouble(f"answered {response.status_code} at {response.url.path}, and not as a provider does")
    return document
