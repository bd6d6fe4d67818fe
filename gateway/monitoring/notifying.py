"""What the API may ask of the part that sends notifications."""

from typing import Protocol

from typing_extensions import TypedDict

from gateway.fleet.actors import Actor


class RouteDocument(TypedDict):
    name: str
    kind: str  # notify or webhook
    receivers: list[str]  # never a URL, as it may hold a secret
    events: list[str]
    severity: str
    targets: list[str]
    codes: list[str]
    escalate_after: float | None
    trouble: str  # as the gateway that was asked knows it


class TrialDocument(TypedDict):
    route: str
    receiver: str
    delivered: bool
    cause: str


class Notifier(Protocol):
    def routes(self) -> list[RouteDocument]: ...

    async def test(self, name: str, actor: Actor) -> list[TrialDocument]: ...
