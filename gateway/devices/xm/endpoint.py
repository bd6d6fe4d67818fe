"""Where a unit listens, and how patient to be with it."""

from dataclasses import dataclass

# TCP takes 0.2 s or more to repeat a lost segment, and both the request and the reply may be lost.
SHORTEST_TCP_WAIT = 0.6
TFTP_REPEAT_AFTER = 5.0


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
    tftp_repeat_after: float = TFTP_REPEAT_AFTER  # seconds, before `timeout_scale`

    def tcp_wait(self, seconds: float) -> float:
        """A time-out on TCP: scaled, but never so far down that one lost packet ends the exchange."""
        return max(seconds * self.timeout_scale, min(seconds, SHORTEST_TCP_WAIT))
