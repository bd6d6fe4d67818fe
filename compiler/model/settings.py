"""A unit's configuration: all that CCode holds apart from the tags' initial and retentive values."""

import re
from dataclasses import dataclass, field
from enum import StrEnum

from compiler.model.addresses import Address
from compiler.model.diagnostics import Place
from compiler.model.models import Model as Model
from compiler.model.models import parse_model as parse_model
from compiler.model.modules import MODULE_KINDS, Module, new_module


class Dialect(StrEnum):
    CURRENT = "current"
    SRS = "srs"
    XMPS1000 = "xmps1000"


NO_ADDRESS = "0.0.0.0"
_DOTTED = re.compile(r"(\d{1,3})\.(\d{1,3})\.(\d{1,3})\.(\d{1,3})", re.ASCII)


def octets(text: str) -> list[int]:
    """The four numbers of an IPv4 address. Leading zeros are padding, never octal."""
    match = _DOTTED.fullmatch(text.strip())
    if not match or any(int(part) > 255 for part in match.groups()):
        raise ValueError(f"{text!r} is not an IPv4 address, such as 192.168.15.60")
    return [int(part) for part in match.groups()]


def parse_ip(text: str) -> str:
    return ".".join(map(str, octets(text)))


@dataclass(frozen=True, slots=True)
class Network:
    address: str
    mask: str
    router: str
    dhcp: bool = False


NO_NETWORK = Network(NO_ADDRESS, NO_ADDRESS, NO_ADDRESS)
NEW_PROJECT_NETWORK = Network("192.168.15.60", NO_ADDRESS, NO_ADDRESS)

# CCode and Config.csv hold indexes into these.
BAUD_RATES = (9600, 19200, 38400, 57600, 115200)
PARITIES = ("even", "odd", "none")

BIT_FUNCTIONS = (1, 2, 5, 15)
READ_FUNCTIONS = (1, 2, 3, 4)
FUNCTIONS = (*READ_FUNCTIONS, 5, 6, 15, 16)
SERVER_TABLES = {1: "coils", 2: "discrete_inputs", 3: "holding_registers", 4: "input_registers"}


@dataclass(frozen=True, slots=True)
class Serial:
    """The RS-485 port. It is a slave if `slave_id` is not 0."""

    baud: int = 19200
    parity: str = "none"
    data_bits: int = 8
    stop_bits: int = 1
    timeout_ms: int = 500
    retries: int = 3
    send_delay_ms: int = 0
    minimum_interface: float = 3.5  # characters
    slave_id: int = 0
    place: Place | None = field(default=None, compare=False)


@dataclass(frozen=True, slots=True)
class Task:
    cycle_ms: int = 20
    watchdog: bool = False
    watchdog_ms: int = 10
    place: Place | None = field(default=None, compare=False)


@dataclass(frozen=True, slots=True)
class ModbusRequest:
    """What the unit asks of a peer: `length` items from `start` there, to or from `address` onward here."""

    slave_id: int
    function: int
    start: int
    length: int
    address: Address
    poll_ms: int = 1000
    host: str = NO_ADDRESS  # TCP only
    port: int = 502  # TCP only
    disabled_by: Address | None = None  # RTU only
    name: str = field(default="", compare=False)
    place: Place | None = field(default=None, compare=False)


@dataclass(frozen=True, slots=True)
class ServerMapping:
    """`length` coils or registers from `start` in `table` (a key of SERVER_TABLES) show `address` onward."""

    port: int
    address: Address
    table: int
    start: int
    length: int
    place: Place | None = field(default=None, compare=False)


def cells_moved(first: Address, length: int) -> int:
    """How many of the unit's cells a Modbus entry of that length covers: a REAL is two registers."""
    return (length + 1) // 2 if first.area == "P5" else length


@dataclass(frozen=True, slots=True)
class Settings:
    """Lists are in CCode order. Start from `default_settings(model)` and use `dataclasses.replace`."""

    model: Model
    on_board: Module
    network: Network = NEW_PROJECT_NETWORK
    new_network: Network = NO_NETWORK  # the editor's "Change" fields; zero in every image built for a unit
    ethernet_port: int = 2
    serial: Serial = Serial()
    task: Task = Task()
    expansions: tuple[Module, ...] = ()
    remotes: tuple[Module, ...] = ()
    modbus_rtu: tuple[ModbusRequest, ...] = ()
    modbus_client: tuple[ModbusRequest, ...] = ()
    modbus_server: tuple[ServerMapping, ...] = ()
    # Remote channels of which only the numbers are known, as in CCode. In the order of CHANNEL_KINDS.
    remote_counts: tuple[int, ...] = ()

    @property
    def modules(self) -> tuple[Module, ...]:
        return (self.on_board, *self.expansions, *self.remotes)


def default_settings(model: Model) -> Settings:
    return Settings(model, new_module(MODULE_KINDS[model]))


class HasSettings:
    """Short ways to the settings that are asked for most."""

    settings: Settings

    @property
    def model(self) -> Model:
        return self.settings.model

    @property
    def network(self) -> Network:
        return self.settings.network

    @property
    def task(self) -> Task:
        return self.settings.task

    @property
    def expansions(self) -> tuple[Module, ...]:
        return self.settings.expansions

    @property
    def modbus_rtu(self) -> tuple[ModbusRequest, ...]:
        return self.settings.modbus_rtu

    @property
    def modbus_client(self) -> tuple[ModbusRequest, ...]:
        return self.settings.modbus_client

    @property
    def modbus_server(self) -> tuple[ServerMapping, ...]:
        return self.settings.modbus_server
