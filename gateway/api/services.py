"""What a route learns from its request: the gateway's parts, and where the caller is."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated

from fastapi import Depends, Request

from gateway.access.tokens import Tokens
from gateway.fleet.fleet import Fleet
from gateway.monitoring import Monitoring
from gateway.monitoring.notifying import Notifier
from gateway.onboarding.tools import UnitTools
from gateway.reports.reports import Reports
from gateway.rollout.rollouts import Rollouts
from gateway.rollout.timing.schedules import Schedules


@dataclass(frozen=True)
class Services:
    fleet: Fleet
    tokens: Tokens
    rollouts: Rollouts
    schedules: Schedules
    tools: UnitTools
    monitoring: Monitoring
    render_metrics: Callable[[], Awaitable[bytes]]
    closing: asyncio.Event = field(default_factory=asyncio.Event)  # streams end when it is set
    stalled: Callable[[], str | None] = lambda: None  # what the watchdog is told
    notifier: Notifier | None = None

    @cached_property
    def reports(self) -> Reports:
        return Reports(self.fleet)


def origin_of(request: Request) -> str:
    return request.client.host if request.client else "local"


async def services_of(request: Request) -> Services:
    services: Services = request.app.state.services
    return services


Gateway = Annotated[Services, Depends(services_of)]
