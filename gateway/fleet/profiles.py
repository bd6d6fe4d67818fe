"""The models that can be registered: the XM units, the built-in profiles and the users' own."""

from collections.abc import Iterable
from copy import copy

from sqlmodel import Session, col, select

from compiler.model.settings import Model
from gateway.devices.modbus.models.catalog import BUILT_IN, Profile, parse_profile
from gateway.errors import Conflict, Invalid, NotFound
from gateway.fleet.actors import Actor
from gateway.fleet.context import Context
from gateway.fleet.events import Event
from gateway.fleet.selectors import plain_model
from gateway.store.changes import Keys, changed
from gateway.store.tables.units import ProfileRow, UnitRow

TOPIC = "profiles"


class Profiles:
    def __init__(self, context: Context) -> None:
        self.by_name: dict[str, Profile] = dict(BUILT_IN)
        self.texts: dict[str, str] = {}  # of the users' own
        self._context = context
        self._names: dict[str, str] = {}
        context.store.changes.subscribe(TOPIC, self.load)

    async def load(self, _keys: Keys = None) -> None:
        rows = await self._context.store.read(lambda session: list(session.exec(select(ProfileRow))))
        own = {
            row.name: self.by_name[row.name]
            if self.texts.get(row.name) == row.text
            else parse_profile(row.text, row.name)
            for row in rows
        }
        self.by_name, self.texts = {**BUILT_IN, **own}, {row.name: row.text for row in rows}
        self._names = {plain_model(name): str(name) for name in (*Model, *self.by_name)}

    def with_more(self, profiles: Iterable[Profile]) -> "Profiles":
        """A copy to ask about models, as if these were stored too."""
        more, result = {profile.name: profile for profile in profiles}, copy(self)
        result.by_name = self.by_name | more
        result._names = self._names | {plain_model(name): name for name in more}
        return result

    def model_named(self, text: str) -> str:
        if name := self._names.get(plain_model(text)):
            return name
        known = ", ".join(self._names.values())
        raise Invalid(f"model: {text!r} is not known. Use one of {known}, or add a profile for it")

    def get(self, name: str) -> Profile:
        if profile := self.by_name.get(self._names.get(plain_model(name), "")):
            return profile
        raise NotFound(f"there is no profile {name[:80]!r}. See `xmgw profile list`")

    async def put(self, text: str, file_name: str, actor: Actor) -> Profile:
        actor.require_whole_fleet("a profile")
        profile = parse_profile(text, file_name)
        await self._context.store.write(lambda session: self.store(session, profile.name, text, actor))
        return profile

    def store(self, session: Session, name: str, text: str, actor: Actor) -> None:
        others = session.exec(select(ProfileRow.name).where(ProfileRow.name != name))
        for taken in (*Model, *BUILT_IN, *others.all()):
            if plain_model(taken) == plain_model(name):
                raise Conflict(f"the name {name} is taken by {taken}. Choose another")
        now = self._context.clock.now()
        session.merge(ProfileRow(name=name, text=text, updated_at=now, updated_by=actor.name))
        self._record(session, name, "stored", actor)

    async def remove(self, name: str, actor: Actor) -> None:
        actor.require_whole_fleet("a profile")
        name = self.get(name).name
        if name not in self.texts:
            raise Conflict(f"{name} is built in, and cannot be removed")
        await self._context.store.write(lambda session: self.delete(session, name, actor))

    def delete(self, session: Session, name: str, actor: Actor) -> None:
        users = select(UnitRow.name).where(UnitRow.model == name, col(UnitRow.removed_at).is_(None))
        if user := session.exec(users).first():
            raise Conflict(f"{name} is the model of {user}. Remove its units first")
        if row := session.get(ProfileRow, name):
            session.delete(row)
            self._record(session, name, "removed", actor)

    def _record(self, session: Session, name: str, what: str, actor: Actor) -> None:
        event = Event(f"profile.{what}", f"the profile {name} was {what}", actor=actor, target=name)
        self._context.events.record(session, event)
        changed(session, TOPIC)
