"""What every device family looks like from above."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum
from typing import Protocol

from compiler.codes.image import Image
from compiler.model.project import Network, ParameterValue, Project
from compiler.model.tags import Tag as ProjectTag
from compiler.model.values import Value
from gateway.errors import GatewayError

Scalar = bool | int | float | str


class DeviceError(GatewayError):
    """An exchange with a unit failed."""


class Unreachable(DeviceError):
    """No connection, a lost connection, or no reply in time."""


class BadReply(DeviceError):
    """The unit answered something that its protocol does not allow."""


class Refused(DeviceError):
    """The unit understood and said no."""


class NothingSent(DeviceError):
    """It failed before anything that changes the unit had left, so the unit is as it was."""


class Mode(StrEnum):
    RUN = "run"
    STOP = "stop"
    UNKNOWN = "unknown"


class Severity(StrEnum):
    INFO = "info"
    WARNING = "warning"
    FAULT = "fault"


class Verified(StrEnum):
    """How far a deployment was verified."""

    READ_BACK = "read_back"
    CHECKSUM = "checksum"
    TRANSFER = "transfer"


@dataclass(frozen=True, slots=True)
class Fault:
    code: str  # stable and safe as a metric label: "expansion_2_wrong_type"
    severity: Severity
    message: str  # "expansion 2: wrong module type"
    advice: str = ""  # what a technician should do about it


@dataclass(frozen=True, slots=True)
class Form:
    """What a Modbus device's manual says of a value beyond its type."""

    length: int | None = None  # of a string, in registers
    mask: int | None = None  # the bits that hold it
    no_value: tuple[int | float, ...] = ()  # the raw patterns that stand for none
    exponent: str | None = None  # the address of its signed power of ten


@dataclass(frozen=True, slots=True)
class Point:
    """One value to read."""

    address: str  # in the family's own notation: "W4:010", "AF3", "holding:40"
    type: str  # in the family's own words: "WORD", "float32"
    form: Form | None = None


@dataclass(frozen=True, slots=True)
class Unreadable:
    """Stands in for one value that could not be read, so that it spoils no other."""

    reason: str


Result = Scalar | Unreadable


@dataclass(frozen=True, slots=True)
class Tag:
    """A named point, and how its raw value is presented."""

    name: str
    point: Point
    scale: float = 1.0
    offset: float = 0.0
    unit: str = ""
    deadband: float = 0.0
    interval: float | None = None  # seconds; None follows the unit's poll


@dataclass(slots=True)
class Reading:
    """What one poll returned. None means that the family cannot tell."""

    mode: Mode = Mode.UNKNOWN
    faults: tuple[Fault, ...] = ()
    program_present: bool | None = None
    scan_time: float | None = None  # seconds
    clock: datetime | None = None  # the unit's own wall clock, without a zone
    diagnostics: Mapping[str, Scalar] = field(default_factory=dict)
    values: Sequence[Result] = ()  # one for each point asked for, in that order


def _allow(*_: str) -> None:
    return None


@dataclass(frozen=True, slots=True)
class Guards:
    """Checks that a driver makes for its owner. Each raises to forbid, and may run on any thread."""

    # Given the resolved IP address, before any socket to it is opened.
    before_contact: Callable[[str], None] = _allow
    # Before every frame and TFTP block that changes a unit.
    before_write: Callable[[], None] = _allow


class Driver(Protocol):
    """Talks to one unit. Its owner keeps one call in flight; failures are DeviceErrors."""

    def point(self, address: str, type: str | None = None) -> Point:
        """Check an address of this family and settle its type. Raises Invalid."""

    async def poll(self, points: tuple[Point, ...] = ()) -> Reading:
        """Read the unit's status, and these points with it."""

    async def read(self, points: tuple[Point, ...]) -> Sequence[Result]:
        """Read these points alone."""

    async def set_clock(self, local_time: datetime) -> None:
        """Set the unit's wall clock."""

    def close(self) -> None:
        """Drop the connection. The next call opens a new one."""


class Transport(Protocol):
    """One way to put an image on an XM unit."""

    # True where a failed send leaves the old image or the new one, never a mix of the two.
    atomic: bool

    async def probe(self) -> None:
        """Read only. Raises a DeviceError unless the unit can take an image this way."""

    async def send(self, image: Image, progress: Callable[[str], None] = ...) -> None:
        """One whole try. Returns once the unit has confirmed every file; it may then restart."""

    async def holds(self, image: Image) -> Verified | None:
        """After the restart: how far the unit is shown to hold this image, or None if it holds another."""

    def duration(self, image: Image) -> float:
        """The seconds that one try is expected to take."""


@dataclass(frozen=True, slots=True)
class Identity:
    """Which device answers, and the network values that it reports."""

    mac: str
    network: Network


class ValueWriter(Protocol):
    """Changes the tags that a program offers for writing. Refused means that another try would not help."""

    async def read(self, tag: ProjectTag) -> Value:
        """Along the path of a write and along another. Raises Refused unless the two agree."""

    async def require_safe(self, tag: ProjectTag, present: Value, value: Value) -> None:
        """Read only. Raises Refused if the write might show a running machine a value that nobody meant."""

    async def write(self, tag: ProjectTag, value: Value) -> None:
        """Sent once, just after `read`. Returns when the other path shows the value."""

    def close(self) -> None: ...


class Programmer(Protocol):
    """All that a deployment asks of a unit, whatever its family. Failures are DeviceErrors."""

    @property
    def host(self) -> str: ...

    @property
    def driver(self) -> Driver:
        """For its status and values, on a path that does not depend on its program."""

    @property
    def atomic(self) -> bool:
        """True where a failed send leaves the old image or the new one, never a mix of the two."""

    def at(self, host: str) -> "Programmer":
        """The same unit at another address. The caller closes its driver."""

    async def identify(self) -> Identity: ...

    async def require_model(self) -> None:
        """Raises Refused if the device is not of the model that it is registered as."""

    def build(
        self,
        source: Project | Image,
        network: Network,
        parameters: Mapping[str, ParameterValue],
        unit: str = "",
        secrets: Mapping[str, str] | None = None,
    ) -> Image:
        """This unit's image of a project, or an earlier image with these network values."""

    async def distinguish(self, image: Image, others: Sequence[Image]) -> Image:
        """The same program, in a form that `verify` cannot take for these or for what the unit holds."""

    async def probe(self, image: Image, *, try_file_path: bool) -> float:
        """Read only. Raises unless the unit can take an image; returns the seconds that a send will take."""

    async def send(self, image: Image) -> None:
        """One whole try. Returns once the unit has confirmed every file; it may then restart."""

    async def verify(self, image: Image) -> Verified | None:
        """After a whole send: how far the unit is shown to hold this image, or None if it holds another."""

    async def may_hold(self, checksum: int | None) -> bool:
        """False only if the unit's program certainly is not the one with this checksum."""

    async def set_mode(self, mode: Mode) -> Mode:
        """One command, never repeated, and the mode that the unit is then in. May raise NothingSent."""

    async def store_source(self, source: Mapping[str, bytes], image: Image) -> None:
        """Leave the source on the unit, so that it can be fetched from there."""

    def writer(self, project: Project, device_id: int) -> ValueWriter:
        """For a unit that holds this project. The caller closes it."""
