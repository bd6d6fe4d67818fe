"""Where a unit listens, and how patient to be with it."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Endpoint:
    host: str
    port: int = 1169
    tftp_port: int = 69
    modbus_port: int = 502


@dataclass(frozen=True, slots=True)
class Timing:
    """Factors on the vendor's pauses and time-outs."""

    pause_scale: float = 1.0
    timeout_scale: float = 1.0
