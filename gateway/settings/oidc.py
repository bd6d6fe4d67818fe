"""Settings for signing in through OpenID Connect."""

import ipaddress
import re
from importlib.util import find_spec
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import Field, FilePath, field_validator, model_validator

from gateway.durations import Seconds
from gateway.extras import needs_extra
from gateway.names import Text
from gateway.roles import Role
from gateway.settings.section import Secret, Section


def is_private_channel(url: str) -> bool:
    """HTTPS, or HTTP that does not leave this machine."""
    try:
        parts = urlsplit(url)
        if not parts.hostname or parts.port == 0 or parts.scheme != "http":
            return parts.scheme == "https" and bool(parts.hostname)
        return parts.hostname == "localhost" or ipaddress.ip_address(parts.hostname).is_loopback
    except ValueError:
        return False


class Group(Section):
    name: Annotated[Text, Field(min_length=1)]
    roles: list[Role] = Field(min_length=1)
    selector: Text | None = None

    @field_validator("selector")
    @classmethod
    def _is_target(cls, text: str | None) -> str | None:
        if text is not None and not re.fullmatch(r"[^=]+|[^=,]+=[^,]*(,[^=,]+=[^,]*)*", text.strip()):
            raise ValueError("write it as a glob, or as labels like area=east,line=1")
        return text


class Oidc(Section):
    issuer: Text | None = None
    client_id: Text | None = None
    client_secret: Secret | None = None
    label: Text = "your company account"  # on the button, after "Sign in with"
    scopes: list[Text] = Field(default_factory=lambda: ["profile", "email"])
    name_claim: Text | None = None  # None: preferred_username, or else email, or else sub
    groups_claim: Text = "groups"
    groups: list[Group] = Field(default_factory=list)
    lifetime: Annotated[Seconds, Field(ge=60, le=7 * 86400)] = 8 * 3600.0
    ca_file: FilePath | None = None
    proxy: Secret | None = None

    @field_validator("issuer")
    @classmethod
    def _is_private(cls, issuer: str | None) -> str | None:
        if issuer and not is_private_channel(issuer):
            raise ValueError(
                "write it like https://login.example.com/realms/plant. Only loopback may use http"
            )
        if issuer and "/.well-known/" in issuer:
            raise ValueError("leave out /.well-known/ and what follows it")
        return issuer

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if bool(self.issuer) != bool(self.client_id):
            raise ValueError("set both issuer and client_id, or neither")
        if self.issuer and not self.groups:
            raise ValueError("nobody could sign in. Give at least one group a role in oidc.groups")
        if self.issuer and not find_spec("authlib"):
            raise ValueError(needs_extra("signing in through a provider", "oidc"))
        return self
