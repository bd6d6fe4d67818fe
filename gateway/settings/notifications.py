"""Settings for one notification route, and the filters that it shares with webhooks."""

import re
from fnmatch import fnmatchcase
from importlib.util import find_spec
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, field_validator, model_validator

from gateway.durations import Seconds
from gateway.extras import needs_extra
from gateway.names import Name, Text
from gateway.settings.section import Interval, Secret, Section

Kinds = Annotated[tuple[str, ...], Field(min_length=1)]
NEEDS_A_PERSON = (
    *("alarm.raised", "rollout.halted", "rollout.paused", "rollout.awaiting_approval", "schedule.held"),
)


class Filters(Section):
    """An event is sent if it passes all of them."""

    events: Kinds = NEEDS_A_PERSON
    severity: Literal["info", "warning", "fault"] = "info"  # the least
    targets: tuple[Text, ...] = ()
    codes: tuple[Text, ...] = ()  # globs over the codes of alarms
    obey_silences: bool = True

    @field_validator("events")
    @classmethod
    def _are_kinds(cls, globs: tuple[str, ...]) -> tuple[str, ...]:
        for glob in globs:
            if not re.fullmatch(r"[a-z0-9_.*?!\[\]-]+", glob) or not {".", "*"} & set(glob):
                raise ValueError("write kinds of event, like rollout.halted or alarm.*")
        return globs

    @field_validator("targets")
    @classmethod
    def _are_targets(cls, targets: tuple[str, ...]) -> tuple[str, ...]:
        for target in targets:
            if not re.fullmatch(r"\s*[^\s=,]+\s*|(,\s*[^\s=,]+\s*=[^,]*)+", "," * ("=" in target) + target):
                raise ValueError(f"{target!r} is not a target. Write a name, a glob or key=value,key=value")
        return targets


def _check_service(url: SecretStr) -> SecretStr:
    if find_spec("apprise") is None:
        raise ValueError(needs_extra("sending alerts", "notify"))
    from gateway.apprise_services import service_of

    if service_of(url.get_secret_value()) is None:
        # The URL is not repeated: it usually holds a secret.
        raise ValueError(
            "Apprise cannot use this URL. Write one of its forms, like "
            "mailtos://USER:PASSWORD@HOST?from=ADDRESS&to=ADDRESS, with %40 for an @ in a password"
        )
    return url


Receivers = Annotated[
    list[Annotated[Secret, AfterValidator(_check_service)]],
    BeforeValidator(lambda value: [value] if isinstance(value, str) else value),
]


class Route(Filters):
    name: Name
    urls: Annotated[Receivers, Field(min_length=1, max_length=20)]
    group_wait: Annotated[Seconds, Field(le=3600)] = 10.0  # the quiet that ends a burst
    escalate_after: Interval | None = None
    escalate_to: Annotated[Receivers, Field(max_length=20)] = Field(default_factory=list)  # none: `urls`
    retry_interval: Interval = 5.0  # the first pause, which doubles
    retry_for: Seconds = 86400.0

    @model_validator(mode="after")
    def _can_escalate(self) -> Self:
        if self.escalate_to and self.escalate_after is None:
            raise ValueError("escalate_to needs escalate_after")
        if self.escalate_after and not any(fnmatchcase("alarm.raised", glob) for glob in self.events):
            raise ValueError("only alarms escalate, and `events` leaves out alarm.raised")
        return self


def _named_apart(routes: list[Route]) -> list[Route]:
    names = [route.name for route in routes]
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise ValueError(f"two routes are named {twice}")
    return routes


Routes = Annotated[list[Route], AfterValidator(_named_apart)]
