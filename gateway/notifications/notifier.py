"""The routes, the webhooks and the reminders, run together."""

import asyncio

from gateway.errors import NotFound
from gateway.fleet.actors import Actor
from gateway.fleet.events import Event
from gateway.fleet.needs import HasUnits
from gateway.monitoring.notifying import RouteDocument, TrialDocument
from gateway.monitoring.silences import Silences
from gateway.notifications.following import Followers
from gateway.notifications.messages import Message
from gateway.notifications.reminders import Reminders
from gateway.notifications.routes import RouteSender, receivers_of
from gateway.notifications.webhooks import Webhooks, named
from gateway.settings.notifications import Filters


def _document(
    name: str, kind: str, filters: Filters, receivers: list[str], after: float | None, trouble: str
) -> RouteDocument:
    return {
        "name": name,
        "kind": kind,
        "receivers": receivers,
        "events": list(filters.events),
        "severity": filters.severity,
        "targets": list(filters.targets),
        "codes": list(filters.codes),
        "escalate_after": after,
        "trouble": trouble,
    }


class Notifications:
    def __init__(self, fleet: HasUnits, silences: Silences) -> None:
        self._fleet = fleet
        self._webhooks = Webhooks(fleet, silences)
        self.reminders = Reminders(fleet, silences)
        self._senders = Followers(
            fleet,
            "notify",
            lambda: receivers_of(fleet.settings.notify),
            lambda _name, receiver, cursor, position: RouteSender(
                fleet, silences, receiver, cursor, position
            ),
        )

    async def run(self) -> None:
        """For as long as this gateway holds its site."""
        async with asyncio.TaskGroup() as group:
            for part in (self._webhooks, self._senders, self.reminders):
                group.create_task(part.run())

    def routes(self) -> list[RouteDocument]:
        documents, senders = [], self._senders.by_name
        for route in self._fleet.settings.notify:
            receivers = receivers_of([route])
            trouble = "; ".join(
                f"{one.label}: {senders[name].trouble}"
                for name, one in receivers.items()
                if name in senders and senders[name].trouble
            )
            labels = [one.label for one in receivers.values()]
            documents.append(_document(route.name, "notify", route, labels, route.escalate_after, trouble))
        for name, hook in named(self._fleet.settings.webhooks).items():
            documents.append(
                _document(name, "webhook", hook, ["webhook"], None, self._webhooks.trouble(name))
            )
        return documents

    async def test(self, name: str, actor: Actor) -> list[TrialDocument]:
        fleet = self._fleet
        receivers = receivers_of([route for route in fleet.settings.notify if route.name == name]).values()
        hook = named(fleet.settings.webhooks).get(name)
        if not (receivers or hook):
            raise NotFound(f"there is no route {name[:80]!r}. See `xmgw notify list`")
        text = f"{actor.name} is testing the route {name}. Nothing is wrong"
        await fleet.events.write(Event("notification.tested", text, actor=actor, target=f"route {name}"))
        message = Message(f"[{fleet.site}] A test of the route {name}", f"{text}.", "info")
        tries = {one.label: one.send(message) for one in receivers}
        if hook:
            tries["webhook"] = self._webhooks.test(name, hook, text)
        return [
            {"route": name, "receiver": label, "delivered": not cause, "cause": cause}
            for label, cause in zip(tries, await asyncio.gather(*tries.values()), strict=True)
        ]
