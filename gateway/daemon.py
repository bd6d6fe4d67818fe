"""The one place where the parts are made and wired together."""

import asyncio
import sys
from collections.abc import Coroutine
from contextlib import AsyncExitStack, suppress
from typing import Any, Self

import structlog

from gateway.access.tokens import Tokens
from gateway.api.app import create_app
from gateway.api.http.server import listen, local_url, serving
from gateway.api.services import Services
from gateway.clock import Clock
from gateway.devices.protocols import Severity
from gateway.errors import GatewayError
from gateway.fleet.actors import GATEWAY
from gateway.fleet.events import Event
from gateway.fleet.fleet import Fleet
from gateway.limits import raise_file_limit
from gateway.locations import TOKEN_FILE, URL_FILE, write_private
from gateway.metrics import Metrics
from gateway.monitoring import Monitoring
from gateway.monitoring.pruning import prune_rollouts
from gateway.mqtt import MqttOutput
from gateway.notifications.notifier import Notifications
from gateway.onboarding.tools import UnitTools
from gateway.rollout.rollouts import Rollouts
from gateway.rollout.timing.schedules import Schedules
from gateway.settings import Settings
from gateway.settings.reloading import plan_reload
from gateway.store.backups import backups_in, take_backup
from gateway.store.database import Store
from gateway.store.engine import file_of, open_engine
from gateway.store.folder import holding, refuse_if_moved, reserve_spent
from gateway.store.schema import migrate
from gateway.tasks import Tasks, repeat
from gateway.web import install_console

log = structlog.get_logger()

_SPARE_FILES = 512  # beside one socket for each unit
_PRUNE_INTERVAL = 86400.0
# A stop asks for the interpreter back some hundred times. Beside a long read, each would take Python's 5 ms.
_SWITCH_INTERVAL = 0.0005


class Daemon:
    """`async with` starts it. Leaving lets running deployments reach a safe point."""

    def __init__(self, settings: Settings, clock: Clock | None = None) -> None:
        self._settings, self._clock = settings, clock or Clock()
        self._stack = AsyncExitStack()
        self._holding_site = asyncio.Event()
        self._broken: str | None = None  # a part that ended with an error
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
        sys.setswitchinterval(_SWITCH_INTERVAL)
        engine = open_engine(settings.store_url)
        stack.enter_context(holding(folder, file := file_of(engine)))
        if file:
            refuse_if_moved(file)
        listener = stack.enter_context(listen(settings.http))
        store = Store(engine, settings.database.min_free_mib << 20)
        stack.push_async_callback(store.close)

        def back_up(version: str) -> None:
            # One name for each version, so that an upgrade that keeps failing cannot fill the disk.
            backup = backups_in(folder) / f"before-upgrade-from-{version}.db"
            log.info("backing up before the database changes its format", file=str(backup))
            take_backup(engine, backup)

        with reserve_spent(file):
            await asyncio.to_thread(migrate, engine, back_up)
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
        self._run(own_work, store.run())
        self._run(own_work, fleet.mirror.run())
        app = create_app(services)
        install_console(app)
        await stack.enter_async_context(serving(app, settings.http, listener))
        self.url = local_url(settings.http, listener)
        with suppress(OSError):  # a full disk must not keep the gateway from polling
            write_private(folder / URL_FILE, self.url + "\n")

        stack.push_async_callback(fleet.lease.release)
        stack.push_async_callback(site_work.cancel)
        stack.callback(services.closing.set)  # first, or streams would report every unit as unknown
        stack.push_async_callback(self._wind_down)
        serving_site = self._run(site_work, self._serve_site())
        if not store.shared:
            held = site_work.start(self._holding_site.wait())
            await asyncio.wait([serving_site, held], return_when=asyncio.FIRST_COMPLETED)
            if serving_site.done():
                raise GatewayError("the units cannot be taken up. The log says why")

    def _make_parts(self, store: Store) -> None:
        fleet = self.fleet = Fleet(self._settings, store, self._clock)
        rollouts = Rollouts(fleet)
        self._mqtt = MqttOutput(fleet, rollouts)
        monitoring = Monitoring(fleet)
        self._notifications = Notifications(fleet, monitoring.alarms.silences)
        self.services = Services(
            fleet=fleet,
            tokens=Tokens(fleet),
            rollouts=rollouts,
            schedules=Schedules(fleet, rollouts),
            tools=UnitTools(fleet),
            monitoring=monitoring,
            notifier=self._notifications,
            render_metrics=Metrics(fleet, rollouts, self._mqtt.figures).render,
            stalled=self.stalled,
        )

    def _run(self, tasks: Tasks, part: Coroutine[Any, Any, object]) -> asyncio.Task[Any]:
        name = getattr(part, "__qualname__", "a part")

        def ended(task: asyncio.Task[Any]) -> None:
            if not task.cancelled() and task.exception():
                self._broken = f"{name} has failed"

        task = tasks.start(part)
        task.add_done_callback(ended)
        return task

    async def _serve_site(self) -> None:
        """Stand by until the site is ours, work it until it is lost, and stand by again."""
        while True:
            await self.fleet.lease.acquire()
            try:
                await self._work_site()
            except GatewayError as error:
                log.warning("the site cannot be taken up yet", cause=str(error))
                await asyncio.sleep(1)

    async def _work_site(self) -> None:
        fleet, services = self.fleet, self.services
        watching, acting = Tasks(), Tasks()
        keeping = self._run(watching, fleet.lease.keep())
        try:
            if fleet.store.shared:
                await fleet.store.changes.reload()  # a notice may still be on its way
            await fleet.connections.open()
            log.info("this gateway holds its site", site=fleet.site)
            fleet.signals.site.send(True)
            self._run(acting, fleet.relay.serve())
            self._run(acting, repeat(self._prune, _PRUNE_INTERVAL))
            for part in (services.tools, services.rollouts.engine, services.schedules, self._notifications):
                self._run(acting, part.run())
            self._run(watching, fleet.stops.run())
            self._run(watching, services.monitoring.run())
            self._run(watching, self._mqtt.run())
            self._holding_site.set()
            await asyncio.wait([keeping])
            self._holding_site.clear()
            await acting.cancel()
            # Polls change nothing, but might disturb a standby that has taken over and is deploying.
            if fleet.settings.database.poll_beside_standby or not fleet.lease.has_rival:
                await fleet.lease.await_contact()
        finally:
            self._holding_site.clear()
            await acting.cancel()
            await watching.cancel()
            fleet.signals.site.send(False)
            await fleet.connections.close()

    async def _prune(self) -> None:
        await self.services.reports.complete()
        await prune_rollouts(self.fleet)

    async def _wind_down(self) -> None:
        await self.services.rollouts.engine.drain()
        await self.fleet.poller.close()  # on a busy box, polls would starve the last writes
        with suppress(GatewayError):
            await self.fleet.mirror.write_all()

    def reload(self, settings: Settings) -> None:
        """Take what can change while running, and say what cannot."""
        fleet, plan = self.fleet, plan_reload(self.fleet.settings, settings)
        fleet.settings = plan.settings
        fleet.store.min_free_bytes = settings.database.min_free_mib << 20
        fleet.signals.settings.send()  # even with no change: certificates are read again
        # Names only: a value may be a secret.
        message = f"the settings were reloaded; changed: {', '.join(plan.changed) or 'none'}"
        log.info(message)
        if plan.need_restart:
            waiting = f"these changes need a restart: {', '.join(plan.need_restart)}"
            log.warning(waiting)
            message = f"{message}; {waiting}"
        data = {"changed": plan.changed, "need_restart": plan.need_restart}
        fleet.events.emit(Event("settings.reloaded", message, actor=GATEWAY, target="settings", data=data))

    def refuse_reload(self, why: str) -> None:
        log.error("the former settings stay in use", cause=why)
        message = "the settings could not be reloaded, and the former ones stay in use. The log says why"
        self.fleet.events.emit(Event("settings.refused", message, Severity.WARNING))

    def stalled(self) -> str | None:
        """What no longer goes round. A database in trouble is not that: a restart would not mend it."""
        if self._broken or not self._holding_site.is_set():
            return self._broken
        if not self.fleet.poller.alive():
            return "polling has stalled"
        return None if self.services.rollouts.engine.alive() else "scheduling has stalled"

    def status(self) -> str:
        fleet = self.fleet
        local = [unit for unit in fleet.units if unit.local]
        polling = f"{sum(unit.online for unit in local)} of {len(local)} units online"
        role = polling if fleet.connections.active else "standing by"
        return "; ".join(
            filter(None, (f"site {fleet.site}: {role}", fleet.store.trouble or fleet.store.stuck))
        )
