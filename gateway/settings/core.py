"""Settings for listening, logging, polling and rolling out."""

import ipaddress
from typing import Annotated, Literal, Self

from pydantic import Field, IPvAnyNetwork, field_validator, model_validator

from compiler.model.addresses import parse_address
from gateway.durations import Seconds
from gateway.locations import DEFAULT_LISTEN
from gateway.settings.section import Interval, SecretFile, Section


class Http(Section):
    listen: str = DEFAULT_LISTEN
    tls_certificate: SecretFile | None = None
    tls_key: SecretFile | None = None
    allow_insecure: bool = False
    trusted_proxies: list[IPvAnyNetwork] = Field(default_factory=list)  # whose X-Forwarded-For is believed
    failed_attempts: int = Field(default=20, ge=1, le=1000)  # from one address at once; then one a minute

    @property
    def host(self) -> str:
        return self.listen.rpartition(":")[0].strip("[]")

    @property
    def port(self) -> int:
        return int(self.listen.rpartition(":")[2])

    @property
    def on_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    @field_validator("listen")
    @classmethod
    def _is_host_and_port(cls, listen: str) -> str:
        host, _, port = listen.rpartition(":")
        if not host.strip("[]") or not port.isdecimal() or int(port) > 65535:
            raise ValueError(f"{listen!r} is not HOST:PORT, like {DEFAULT_LISTEN}")
        return listen

    @model_validator(mode="after")
    def _tokens_stay_private(self) -> Self:
        if (self.tls_certificate is None) != (self.tls_key is None):
            raise ValueError("set both tls_certificate and tls_key, or neither")
        if not (self.on_loopback or self.tls_key or self.allow_insecure):
            raise ValueError(
                f"listening on {self.listen} would send tokens over the network in the clear. "
                "Set tls_certificate and tls_key, or allow_insecure = true"
            )
        return self


class Log(Section):
    level: Literal["trace", "debug", "info", "warning", "error"] = "info"
    format: Literal["text", "json"] = "text"


class Poll(Section):
    interval: Interval = 1.0
    drift_interval: Interval = 60.0
    offline_after: int = Field(default=2, ge=1)  # failed polls in a row
    backoff_cap: Interval = 15.0
    modbus_timeout: Interval = 2.0


class Xm(Section):
    pause_scale: float = Field(default=1.0, ge=0, le=100)
    timeout_scale: float = Field(default=1.0, gt=0, le=100)
    tftp_repeat_after: Annotated[Seconds, Field(ge=0.01, le=60)] = 5.0  # times timeout_scale


class Network(Section):
    allow: list[IPvAnyNetwork] | None = None  # None allows every address


class Rollout(Section):
    max_in_flight: int = Field(default=10, ge=1, le=500)
    restart_timeout: Interval = 60.0  # how long a unit may take to answer again
    restart_grace: Seconds = 5.0  # how long after a download a unit may still begin to restart
    restart_within: Seconds = 600.0  # recovery restarts a unit only this soon after stopping it
    soak_flags: list[str] = Field(default_factory=lambda: ["S3:016", "S3:017"])
    retry_interval: Interval = 5.0  # between tries of a deferred deployment
    late_start: Seconds = 900.0  # how late a start without a window may be
    max_recoveries: int = Field(default=3, ge=1)
    check_tftp: bool = True  # preflight reads the source archive, to prove that TFTP gets through
    second_person: bool = False  # every rollout needs the approval of someone other than its author

    @field_validator("soak_flags")
    @classmethod
    def _are_status_words(cls, flags: list[str]) -> list[str]:
        addresses = [parse_address(flag) for flag in flags]
        if other := [address for address in addresses if address.area != "S3"]:
            raise ValueError(f"{other[0]} is not a status word")
        return [str(address) for address in addresses]


class Database(Section):
    min_free_mib: int = Field(default=32, ge=0)  # below this, no deployment starts
    lease: Annotated[Seconds, Field(ge=1)] = 10.0  # how long a silent gateway keeps its site
    poll_beside_standby: bool = False  # while cut off from PostgreSQL, though a standby may have taken over
    keep_rollouts: Annotated[Seconds, Field(ge=86400)] = 3 * 365 * 86400.0
