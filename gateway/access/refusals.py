"""Requests that were refused or failed: auditing them, and bounding how many an address may cause."""

import ipaddress
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import structlog

from gateway.fleet.audit import append_audit
from gateway.fleet.context import Context

log = structlog.get_logger()

ANONYMOUS = "(anonymous)"
SUMMARY_INTERVAL = 60.0
_MOST_KEYS = 10_000
_MOST_NAMED = 10  # in a summary


class Allowance:
    """Each key may take `burst` at once, and earns one back every `interval` seconds."""

    def __init__(self, interval: float, now: Callable[[], float]) -> None:
        self._interval, self._now = interval, now
        self._whole_at: dict[str, float] = {}  # least recently used first

    def take(self, key: str, burst: int) -> float:
        """Zero if there was one to take, and otherwise the seconds until there is."""
        now = self._now()
        whole_at = max(self._whole_at.pop(key, now), now)
        wait = max(0.0, round(whole_at - now - (burst - 1) * self._interval, 3))
        self._whole_at[key] = whole_at if wait else whole_at + self._interval
        if len(self._whole_at) > _MOST_KEYS:
            del self._whole_at[next(iter(self._whole_at))]
        return wait


def source_of(origin: str) -> str:
    """One IPv6 host can use any address of its /64."""
    try:
        address = ipaddress.IPv6Address(origin)
    except ValueError:
        return origin
    return str(address.ipv4_mapped or ipaddress.IPv6Network((int(address), 64), strict=False))


@dataclass(frozen=True, slots=True)
class Refusal:
    actor: str
    origin: str
    action: str
    target: str
    status: int
    cause: str


class Refusals:
    """Past an allowance they are only counted, so that a flood cannot fill the disk."""

    def __init__(self, context: Context) -> None:
        self._context = context
        now = context.clock.monotonic
        self._of_address = Allowance(60, now)
        self._of_actor = Allowance(10, now)  # all who have no valid token are one actor
        self._unlisted: Counter[str] = Counter()

    def note(self, refusal: Refusal) -> float:
        """The seconds that the caller must wait, if it has no valid token and has failed too often."""
        source, wait = refusal.actor, 0.0
        if refusal.actor == ANONYMOUS:
            source = source_of(refusal.origin)
            wait = self._of_address.take(source, self._context.settings.http.failed_attempts)
        if wait or self._of_actor.take(refusal.actor, 1000):
            crowded = len(self._unlisted) >= _MOST_KEYS and source not in self._unlisted
            self._unlisted["others" if crowded else source] += 1
        else:
            self._append(refusal)
        return wait

    async def summarise(self) -> None:
        """One entry for all that were only counted since the last."""
        counts, self._unlisted = self._unlisted, Counter()
        if counts:
            named = ", ".join(f"{count} from {source}" for source, count in counts.most_common(_MOST_NAMED))
            cause = f"{counts.total()} more requests were refused and are not listed: {named}"
            log.warning(cause)
            self._append(Refusal("(several)", "", "request.flood", "", 429, cause))

    def _append(self, refusal: Refusal) -> None:
        time = self._context.clock.now()
        who = (refusal.actor, refusal.origin[:100])
        what = (refusal.action, refusal.target[:200], f"{refusal.status}: {refusal.cause[:500]}")
        outcome = "failed" if refusal.status >= 500 else "refused"
        self._context.store.defer(lambda session: append_audit(session, time, *who, *what, outcome))
