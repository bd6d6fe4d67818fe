"""What a broker takes and what it has refused, remembered from one connection to the next."""

import time
from dataclasses import dataclass

import structlog

log = structlog.get_logger()

OLD_PROTOCOL, TOO_LARGE, BAD_PAYLOAD, NO_RETAIN, NO_QOS = 0x84, 0x95, 0x99, 0x9A, 0x9B
SHUTTING_DOWN = 0x8B
USUAL_PACKET = 120_000  # bytes; cloud brokers commonly stop at 128 kB or 128 KiB
LARGEST_PACKET = 2**28
_SMALLEST_PACKET = 512
_LOG_EVERY = 60.0

ADVICE = {
    0x8E: "Another client has the same id: two gateways may have one site name",
    TOO_LARGE: "Messages are split smaller from now on. Set mqtt.max_packet_size to the broker's limit",
    NO_RETAIN: "Set mqtt.retain = false",
}


@dataclass(slots=True)
class Terms:
    qos: int = 1  # the highest
    packet: int = LARGEST_PACKET  # messages that can be split stay below this

    def shrink_below(self, refused: int) -> bool:
        """For a broker that does not announce its limit. False if that changes nothing."""
        before, self.packet = self.packet, min(self.packet, max(refused // 2, _SMALLEST_PACKET))
        return self.packet < before


class Refusals:
    """Counts each one, and logs each reason once a minute."""

    def __init__(self, protocol: str) -> None:
        self.count = 0
        self._protocol = protocol
        self._logged_at: dict[str, float] = {}

    def note(self, what: str, reason: str, topic: str, **more: object) -> None:
        self.count += 1
        if (now := time.monotonic()) - self._logged_at.get(reason, -_LOG_EVERY) >= _LOG_EVERY:
            self._logged_at[reason] = now
            text = f"the {self._protocol} broker refuses a {what}"
            log.warning(text, reason=reason, topic=topic, refused_so_far=self.count, **more)
