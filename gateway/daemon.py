"""The one place where the parts are made and wired together."""

import asyncio
from contextlib import AsyncExitStack, suppress
from typing import Self

import structlog

from gateway.api.app import create_app
from gateway.api.server import listen, local_url, serving
from gateway.api.services import Services
from gateway.clock import Clock
from gateway.errors import GatewayError
from gateway.fleet.fleet import Fleet
from gateway.fleet.monitoring import Monitoring
from gateway.fleet.takeover import Takeover
from gateway.fleet.tokens import Tokens
from gateway.limits import raise_file_limit
from gateway.locations import TOKEN_FILE, URL_FILE, write_private
from gateway.metrics import Metrics
from gateway.mqtt import MqttOutput
from gateway.rollout.rollouts import Rollouts
from gateway.rollout.schedules import Schedules
from gateway.rollout.webhooks import Webhooks
from gateway.settings import Settings
from gateway.store.database import Store
from gateway.store.engine import open_engine
from gateway.store.folder import holding
from gateway.store.schema import migrate
from gateway.tasks import Tasks
from gateway.web import install_console

log = structlog.get_logger()

_SPARE_FILES = 512  # beside one socket for each unit


class Daemon:
    """`async with` starts it. Leaving lets running deployments reach a safe point."""

    def __init__(self, settings: Settings, clock: Clock | None = None) -> None:
        self._settings, self._clock = settings, clock or Clock()
        self._stack = AsyncExitStack()
        self._holding_site = asyncio.Event()
        self.url = ""

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            await self._start(stack)
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stack.aclose()

    async def _start(self, stack: AsyncExitStack) -> None:
        settings, folder = self._settings, self._settings.data_dir
        stack.enter_context(holding(folder))
        listener = stack.enter_context(listen(settings.http))
        store = Store(open_engine(settings.store_url), settings.database.min_free_mib << 20)
        stack.push_async_callback(store.close)
        await asyncio.to_thread(migrate, store.engine)
        self._make_parts(store)
        fleet, services = self.fleet, self.services

        await fleet.load()
        raise_file_limit(sum(unit.site == fleet.site for unit in fleet.units) + _SPARE_FILES)
        await services.rollouts.calendar.load()
        await services.monitoring.load()
        await services.tokens.load()
        await services.tokens.provide_admin(folder / TOKEN_FILE)

        own_work, site_work = Tasks(), Tasks()
        stack.push_async_callback(own_work.cancel)
        own_work.start(store.run())
        own_work.start(fleet.mirror.run())
        app = create_app(services)
        install_console(app)
        await stack.enter_async_context(serving(app, settings.http, listener))
        stack.callback(services.closing.set)
        self.url = local_url(settings.http, listener)
        with suppress(OSError):  # a full disk must not keep the gateway from polling
            write_private(folder / URL_FILE, self.url + "\n")

        stack.push_async_callback(fleet.lease.release)
        stack.push_async_callback(site_work.cancel)
        stack.push_async_callback(self._wind_down)
        site_work.start(self._serve_site())
        if not store.shared:
            await self._holding_site.wait()

    def _make_parts(self, store: Store) -> None:
        fleet = self.fleet = Fleet(self._settings, store, self._clock)
        rollouts = Rollouts(fleet)
        self._mqtt = MqttOutput(fleet, rollouts)
        self._webhooks = Webhooks(fleet)
        self.services = Services(
            fleet=fleet,
            tokens=Tokens(fleet),
            rollouts=rollouts,
            schedules=Schedules(fleet, rollouts),
            takeover=Takeover(fleet),
            monitoring=Monitoring(fleet),
            render_metrics=Metrics(fleet, rollouts, self._mqtt.figures).render,
        )

    async def _serve_site(self) -> None:
        """Stand by until the site is ours, work it until it is lost, and stand by again."""
        fleet, services = self.fleet, self.services
        while True:
            await fleet.lease.acquire()
            work = Tasks()
            keeping = work.start(fleet.lease.keep())
            try:
                await fleet.connections.open()
                log.info("this gateway holds its site", site=fleet.site)
                fleet.signals.site.send(True)
                work.start(fleet.relay.serve())
                for part in (services.monitoring, services.takeover, services.rollouts.engine):
                    work.start(part.run())
                for other in (services.schedules, self._webhooks, self._mqtt):
                    work.start(other.run())
                self._holding_site.set()
                await asyncio.wait([keeping])
            except GatewayError as error:
                log.warning("the site cannot be taken up yet", cause=str(error))
                await asyncio.sleep(1)
            finally:
                self._holding_site.clear()
                await work.cancel()
                fleet.signals.site.send(False)
                await fleet.connections.close()

    async def _wind_down(self) -> None:
        await self.services.rollouts.engine.drain()
        with suppress(GatewayError):
            await self.fleet.mirror.write_all()

    def alive(self) -> bool:
        """Whether polling and scheduling still go round."""
        holding_site = self._holding_site.is_set()
        return not holding_site or (self.fleet.poller.alive() and self.services.rollouts.engine.alive())
