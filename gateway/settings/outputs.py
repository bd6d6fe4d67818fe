"""Settings for MQTT, Sparkplug B and Prometheus."""

import ssl
from dataclasses import dataclass, field
from typing import Annotated, Literal, Self
from urllib.parse import unquote, urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, model_validator

from gateway.durations import Seconds
from gateway.names import Text
from gateway.settings.section import Interval, Secret, SecretFile, Section

_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}


@dataclass(frozen=True, slots=True)
class Broker:
    host: str
    port: int
    tls: bool
    username: str | None
    password: str | None = field(repr=False)
    path: str | None = field(default=None, repr=False)  # for WebSockets; its query may hold a token

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_broker(url: SecretStr) -> Broker:
    try:
        parts = urlsplit(url.get_secret_value().strip())
        usual = _PORTS[parts.scheme]  # also with a port: ssl:// must not pass for a plain connection
        host, port = parts.hostname or "", usual if parts.port is None else parts.port
        path = None
        if parts.scheme in ("ws", "wss"):
            path = (parts.path or "/mqtt") + f"?{parts.query}" * bool(parts.query)
        # An @ there is the end of a password that had a / in it.
        rest_fits = not set(path) & set("@ ") if path else not (parts.path.strip("/") or parts.query)
        whole = host.encode("idna") and port and rest_fits and not parts.fragment
    except (KeyError, ValueError):
        whole = False
    if not whole:
        # The URL is not repeated: it may hold a password.
        raise ValueError(
            "write it as mqtt://HOST[:PORT], or mqtts://HOST[:PORT] for TLS, "
            "or ws://HOST[:PORT][/PATH] or wss:// for WebSockets. "
            "A password with / ? or # in it belongs in mqtt.password"
        )
    username, password = (unquote(part) if part else None for part in (parts.username, parts.password))
    return Broker(host, port, parts.scheme in ("mqtts", "wss"), username, password, path)


def _check_url(url: SecretStr) -> SecretStr:
    parse_broker(url)
    return url


def _check_level(level: str) -> str:
    if not level or set(level) & set("+#/"):
        raise ValueError("it is one level of a topic, so it cannot be empty or hold + # or /")
    return level


def _check_prefix(prefix: str) -> str:
    if not all(prefix.split("/")) or set(prefix) & set("+#") or prefix.startswith("$"):
        raise ValueError("write it like xmgw or plant/xmgw: without + # $ or an empty level")
    return prefix


def _as_number(value: object) -> object:
    return int(value) if value in ("0", "1") else value  # the environment holds only text


Url = Annotated[Secret, AfterValidator(_check_url)]
Level = Annotated[Text, AfterValidator(_check_level)]


class Mqtt(Section):
    url: Url | None = None
    username: Text | None = None
    password: Secret | None = None
    ca_file: SecretFile | None = None  # None trusts the system's authorities
    tls_certificate: SecretFile | None = None
    tls_key: SecretFile | None = None
    client_id: Annotated[Text, Field(min_length=1)] | None = None  # None: xmgw-<site>
    prefix: Annotated[Text, AfterValidator(_check_prefix)] = "xmgw"
    values_qos: Annotated[Literal[0, 1], BeforeValidator(_as_number)] = 1
    heartbeat: Interval = 60.0
    keepalive: Annotated[Seconds, Field(ge=1, le=65535)] = 15.0
    backoff_cap: Interval = 10.0
    outbox_limit: int = Field(default=100_000, ge=1, le=10_000_000)  # events
    protocol: Annotated[Literal["auto", "5", "3.1.1"], BeforeValidator(str)] = "auto"
    retain: bool = True
    max_packet_size: int | None = Field(default=None, ge=1024, le=2**28)  # bytes; None: ask the broker

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if (self.tls_certificate is None) != (self.tls_key is None):
            raise ValueError("set both tls_certificate and tls_key, or neither")
        broker = parse_broker(self.url) if self.url else None
        if self.password and not (self.username or (broker and broker.username)):
            raise ValueError("MQTT sends a password only with a user name. Set username too")
        if self.ca_file or self.tls_key:
            if broker and not broker.tls:
                raise ValueError(
                    "certificates are set, but the URL does not use TLS. Write mqtts:// or wss://"
                )
            self.tls_context()
        return self

    def tls_context(self) -> ssl.SSLContext:
        """Reads the files anew, so that a renewed certificate needs no restart."""
        what = f"ca_file {self.ca_file}"
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
            if self.tls_certificate:
                what = f"tls_certificate {self.tls_certificate} with tls_key {self.tls_key}"
                # Without a password, OpenSSL would ask for one on the terminal.
                context.load_cert_chain(self.tls_certificate, self.tls_key, password="")
        except ssl.SSLError:
            form = "it must be PEM saved as plain ASCII (not DER, PFX or UTF-16)"
            key = ", and the key unencrypted and the certificate's own" if self.tls_key else ""
            raise ValueError(f"cannot use {what}: {form}{key}") from None
        except OSError as error:
            raise ValueError(f"cannot read {what}: {error.strerror}") from None
        return context


class Sparkplug(Section):
    enabled: bool = False
    group: Level = "xmgw"
    node: Level | None = None  # None: the site
    primary_host: Level | None = None
    host_wait: Interval = 30.0  # for the primary host, before the next of several brokers is tried
    urls: list[Url] = Field(default_factory=list)  # none: mqtt.url


class Metrics(Section):
    open: bool = False
    tags: list[Text] = Field(default_factory=list)  # globs over the names of polled tags
