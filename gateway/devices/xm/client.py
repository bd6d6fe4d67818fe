"""Everything that the gateway asks of one XM unit on its command port."""

from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from datetime import datetime
from typing import TypeVar

from compiler.codes.image import Image
from compiler.model.project import Model
from gateway.clock import Clock
from gateway.devices.addressing import resolve
from gateway.devices.protocols import (
    BadReply,
    DeviceError,
    Guards,
    Mode,
    Point,
    Reading,
    Refused,
    Result,
    Scalar,
    Unreachable,
    Unreadable,
)
from gateway.devices.xm import frames, monitoring
from gateway.devices.xm.endpoint import Endpoint, Timing
from gateway.devices.xm.frames import Login, NetworkDetails, Request, Reset
from gateway.devices.xm.link import Dropped, Link, NoConnection, Trace
from gateway.devices.xm.monitoring import Batch, StatusView
from gateway.devices.xm.points import force_requests, item_at, unforce_requests

T = TypeVar("T")

# The vendor's tool renews its monitoring connection this often, so units may never have held one for longer.
RENEW_CONNECTION = 300.0
SLOW_WORDS_INTERVAL = 30.0


class XmClient:
    """Polls share one connection, and each command has its own. The owner keeps one call in flight."""

    def __init__(
        self,
        endpoint: Endpoint,
        model: Model,
        *,
        timing: Timing = Timing(),  # noqa: B008
        guards: Guards = Guards(),  # noqa: B008
        clock: Clock = Clock(),  # noqa: B008
    ) -> None:
        self.endpoint = endpoint
        self.model = model
        self.timing = timing
        self.guards = guards
        self.clock = clock
        self.trace: Trace | None = None
        # How often polling has connected anew after a failure. A rise means that the unit may have restarted.
        self.connections = 0
        self._link: Link | None = None
        self._failed = False
        self._lost_to_last_command = False
        self._renew_at = 0.0
        self._slow_words_at = 0.0
        self._status = StatusView()
        self._points: tuple[Point, ...] = ()
        self._plan = monitoring.plan((), with_status=True)

    def point(self, address: str, type: str | None = None) -> Point:
        item = item_at(address, type)
        return Point(str(item.address), item.type.value)

    async def poll(self, points: tuple[Point, ...] = ()) -> Reading:
        """The unit's status, and these points with it. A point that cannot be read spoils nothing else."""
        if points is not self._points:
            self._plan, self._points = monitoring.plan(tuple(points), with_status=True), points
        plan = self._plan
        first = plan.batches[0]
        if values := await self._monitor(first):
            results = list(first.decode(values)) if first.items else []
        else:
            if not (values := await self._monitor(monitoring.batch((), with_status=True))):
                raise Refused(f"{self._place}: the unit answers a read of its status with an error")
            results = await self._read_halves(first)
        for batch in plan.batches[1:]:
            results += await self._read(batch)
        if self._status.take_state(values) or self.clock.monotonic() >= self._slow_words_at:
            self._slow_words_at = 0.0
            self._status.take_slow_words(await self._read(monitoring.SLOW_WORDS))
            self._slow_words_at = self.clock.monotonic() + SLOW_WORDS_INTERVAL
        return self._status.reading(values, plan.arrange(results) if points else ())

    async def read(self, points: tuple[Point, ...]) -> Sequence[Result]:
        plan = monitoring.plan(tuple(points), with_status=False)
        return plan.arrange([result for batch in plan.batches for result in await self._read(batch)])

    def close(self) -> None:
        if self._link is not None:
            self._failed |= not self._link.open
            self._link.close()
            self._link = None

    async def login(self, checksum: int = 0) -> Login:
        """Read only: the unit says whether it has this program checksum and our model."""
        return await self.command(frames.login(checksum, self.model))

    async def identify(self) -> Model | str | None:
        """The unit's model: a name if the gateway does not support it, None if no known code matches."""
        for model in sorted(frames.MODEL_CODES, key=lambda model: model != self.model):
            if (await self.command(frames.login(0, model))).model_matches:
                return model
        return None

    async def require_model(self, image: Image | None = None) -> Login:
        """Log in, and raise Refused unless the unit, and the image if one is given, are of our model."""
        if image is not None and image.model != self.model:
            raise Refused(f"{self._place}: an image for an {image.model} does not suit an {self.model}")
        login = await self.login(image.checksum or 0 if image else 0)
        if not login.model_matches:
            found = await self.identify()
            raise Refused(
                f"{self._place}: the unit is {f'an {found}' if found else 'of an unknown model'}, "
                f"not an {self.model}. Correct its model or its address"
            )
        return login

    async def network_details(self) -> NetworkDetails:
        """These go into the unit's next image, where one wrong bit would take it off the network.

        The reply's check byte is only inferred, so one without it counts once it has come three times.
        """
        replies: list[NetworkDetails] = []
        while len(replies) < 3:
            replies.append(await self.command(frames.NETWORK_DETAILS))
            if replies[-1].checked:
                return replies[-1]
        if len(set(replies)) > 1:
            raise BadReply(f"{self._place}: network details: three replies do not agree")
        return replies[0]

    async def run(self) -> Mode:
        """The mode that the unit is then in. It has no other way to refuse."""
        return await self.command(frames.RUN)

    async def stop(self) -> Mode:
        return await self.command(frames.STOP)

    async def reset(self, kind: Reset) -> None:
        """No reply is read, and the unit restarts."""
        await self.command(frames.reset(kind))

    async def set_clock(self, local_time: datetime) -> None:
        await self.command(frames.set_clock(local_time))

    async def force(self, values: Mapping[Point, Scalar]) -> None:
        """Ten values go in a frame, so after a DeviceError some of them may be forced."""
        for request in force_requests(values):
            await self.command(request)

    async def unforce(self, points: Iterable[Point]) -> None:
        for request in unforce_requests(points):
            await self.command(request)

    async def unforce_all(self) -> None:
        await self.command(frames.UNFORCE_ALL)

    async def command(
        self, request: Request[T], before_retry: Callable[[], Awaitable[None]] | None = None
    ) -> T:
        """One exchange on a connection of its own, tried as often as the request allows."""
        for _ in range(request.attempts - 1):
            try:
                return await self._command(request)
            except (Unreachable, BadReply, Refused):
                if before_retry is not None:
                    await before_retry()
        return await self._command(request)

    async def connect(self) -> Link:
        """A new connection, which the caller closes."""
        ip = await resolve(self.endpoint.host, self.guards)
        link = Link(self._place, self.timing)
        await link.connect(ip, self.endpoint.port)
        return link

    @property
    def _place(self) -> str:
        return f"{self.endpoint.host}:{self.endpoint.port}"

    async def _command(self, request: Request[T]) -> T:
        polling = self._link if self._link is not None and self._link.open else None
        try:
            reply = await self._exchange(request)
        except (NoConnection, Dropped) as error:
            # The unit may allow only one connection. A change that may have arrived is never repeated.
            if polling is None or (request.changes_unit and isinstance(error, Dropped)):
                raise
            self.close()
            failed, self._failed = self._failed, True
            reply = await self._exchange(request)
            self._failed = failed
        else:
            if polling is not None and request.parse is not None:
                # Once may be a restart. Twice running, it is a unit that drops the older of two connections.
                if not polling.open and self._lost_to_last_command:
                    self._link = None
                self._lost_to_last_command = not polling.open
        return reply

    async def _exchange(self, request: Request[T]) -> T:
        link = await self.connect()
        try:
            if request.changes_unit:
                self.guards.before_write()
            return await link.exchange(request, self.trace)
        finally:
            link.close()

    async def _monitor(self, batch: Batch) -> bytes:
        """The values, or no bytes if the unit answered with its error frame."""
        link = self._link
        if link is not None and link.open and self.clock.monotonic() < self._renew_at:
            try:
                return await link.exchange(batch.request, self.trace)
            except (Dropped, BadReply):
                pass  # A unit that has restarted resets its old connections. It may well be up again.
        self.close()
        try:
            link = self._link = await self.connect()
            values = await link.exchange(batch.request, self.trace)
        except DeviceError:
            self._failed = True
            raise
        self._renew_at = self.clock.monotonic() + RENEW_CONNECTION
        if self._failed:
            self._failed, self._slow_words_at = False, 0.0
            self.connections += 1
        return values

    async def _read(self, batch: Batch) -> list[Result]:
        if values := await self._monitor(batch):
            return list(batch.decode(values))
        if len(batch.items) == 1:
            return [Unreadable(f"the unit refused to read {batch.items[0].address}")]
        return await self._read_halves(batch)

    async def _read_halves(self, refused: Batch) -> list[Result]:
        """The error frame does not say which item the unit objects to."""
        middle = len(refused.items) // 2
        halves = (refused.items[:middle], refused.items[middle:])
        return [result for half in halves if half for result in await self._read(monitoring.batch(half))]
