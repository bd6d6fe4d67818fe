"""One simulated XM unit on real loopback sockets, and all that a person could do to it."""

import asyncio
import itertools
from collections.abc import Mapping
from ipaddress import IPv4Address
from typing import Protocol, Self

from compiler.model.addresses import DataType, parse_address
from compiler.model.settings import NO_ADDRESS, Model, Network
from compiler.model.values import Value
from gateway.simulator.xm.command_port import CommandPort, cut
from gateway.simulator.xm.commands import Commands
from gateway.simulator.xm.controller import Controller
from gateway.simulator.xm.download import Download
from gateway.simulator.xm.faults import Faults
from gateway.simulator.xm.frames import PROGRAM_FILES
from gateway.simulator.xm.history import History
from gateway.simulator.xm.modbus_port import ModbusPort
from gateway.simulator.xm.quirks import Quirks
from gateway.simulator.xm.steps import Steps
from gateway.simulator.xm.tftp import TftpServer

_DEFAULT_QUIRKS = Quirks()
_serial_numbers = itertools.count(1)


class HasFiles(Protocol):
    """An image."""

    @property
    def files(self) -> Mapping[str, bytes]: ...


def is_loopback(host: str) -> bool:
    try:
        return IPv4Address(host).is_loopback
    except ValueError:
        return False


def _new_mac(seed: int) -> str:
    serial = (next(_serial_numbers) + (seed << 16)) & 0xFFFFFF
    return (b"\x8c\x1f\x64" + serial.to_bytes(3)).hex(":").upper()


class SimUnit:
    """A port of 0 is any free one, and None is not listened on. Use it only from its event loop."""

    def __init__(
        self,
        name: str = "sim",
        model: Model = Model.XM14DT,
        *,
        host: str = "127.0.0.1",
        port: int = 0,
        tftp_port: int | None = 0,
        modbus_port: int | None = 0,
        network: Network | None = None,
        quirks: Quirks = _DEFAULT_QUIRKS,
        seed: int = 0,
    ) -> None:
        if not is_loopback(host):
            raise ValueError(
                f"{host!r} is not a loopback address; simulated units listen only in 127.0.0.0/8"
            )
        self.name, self.model = name, model
        self.host, self.port, self.tftp_port, self.modbus_port = host, port, tftp_port, modbus_port
        self.faults = Faults(seed)
        self._seed = seed
        controller = Controller(model, network or Network(host, "255.0.0.0", NO_ADDRESS), quirks)
        controller.on_down, controller.on_readdressed = self._lose_ram, self._follow_address
        self._controller = controller
        self.steps = Steps(controller, self.faults)
        self._download = Download(controller)
        self._commands = Commands(controller, self._download, _new_mac(seed))
        self._command_port = CommandPort(controller, self._commands, self.steps)
        self._tftp = TftpServer(self._download, self.steps)
        self._modbus = None if modbus_port is None else ModbusPort(controller, self.steps)
        self._move: asyncio.Task[None] | None = None

    async def start(self) -> None:
        """Listen. After a stop, the same ports are taken again. OSError if one is in use."""
        try:
            self.port = await self._command_port.start(self.host, self.port)
            if self.tftp_port is not None:
                self.tftp_port = self._tftp.start(self.host, self.tftp_port)
            if self._modbus:
                server = self._modbus.server
                server.host, server.port = self.host, self.modbus_port or 0
                await server.start()
                self.modbus_port = server.port
        except BaseException:
            self._close()
            raise

    async def stop(self) -> None:
        """Stop listening, as if its cable were pulled. It keeps its program and its mode."""
        if self._move:
            await self._move
        self._close()
        await asyncio.sleep(0)  # transports let go of their sockets on the loop's next turn

    async def __aenter__(self) -> Self:
        await self.start()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.stop()

    @property
    def quirks(self) -> Quirks:
        return self._controller.quirks

    @quirks.setter
    def quirks(self, quirks: Quirks) -> None:
        self._controller.quirks = quirks

    @property
    def network(self) -> Network:
        return self._controller.network

    @property
    def mac(self) -> str:
        return self._commands.mac

    @property
    def history(self) -> History:
        return self._controller.history

    @property
    def files(self) -> dict[str, bytes]:
        files = self._controller.files
        return {name: files[name] for name in PROGRAM_FILES if name in files}

    def holds(self, image: HasFiles) -> bool:
        return self._controller.files == image.files

    @property
    def mixed(self) -> bool:
        """Whether its files never arrived together, in one download."""
        return self._controller.mixed

    @property
    def running(self) -> bool:
        return self._controller.running

    @property
    def answering(self) -> bool:
        """False while it is off or restarting, and once it has an address that nothing leads to."""
        return self._controller.answering

    @property
    def connections_accepted(self) -> int:
        return self._command_port.accepted

    @property
    def archive(self) -> bytes | None:
        return self._controller.archive

    @archive.setter
    def archive(self, data: bytes | None) -> None:
        self._controller.archive = data

    @property
    def forces(self) -> dict[str, Value]:
        """By address. A force carries no type, so an integer is unsigned here."""
        return {str(address): value for address, (value, _) in self._controller.forces.items()}

    @property
    def clock_offset(self) -> float:
        """Seconds by which its clock is ahead of this machine's local time."""
        return self._controller.clock.offset

    @clock_offset.setter
    def clock_offset(self, seconds: float) -> None:
        self._controller.clock.offset = seconds

    def read(self, address: str, type: DataType | None = None) -> Value:
        return self._controller.processor.machine.read(parse_address(address), type)

    def write(self, address: str, value: Value, type: DataType | None = None) -> None:
        """Inputs and hardware status words keep the value through restarts and downloads."""
        cell = parse_address(address)
        self._controller.write(cell, value, type or self._controller.processor.type_at(cell))

    def hand_download(self, image: HasFiles, *, run: bool = True, archive: bytes | None = None) -> None:
        """It takes the image's network values but stays where it listens. An earlier archive stays too."""
        self._controller.hand_download(dict(image.files), run)
        if archive is not None:
            self.archive = archive

    def press_stop(self) -> None:
        self._controller.stop("person")

    def press_run(self) -> None:
        self._controller.run("person")

    def power_cut(self, seconds: float = 0.1) -> None:
        """With `math.inf` it stays off until `power_on`."""
        self._controller.power_cut(seconds)

    def power_on(self) -> None:
        self._controller.power_on()

    def trip_watchdog(self) -> None:
        self._controller.trip_watchdog()

    def replace_hardware(self) -> None:
        """A blank unit with another MAC takes its place and its address."""
        self._lose_ram(orderly=False)
        self._controller.wipe()
        self._commands.mac = _new_mac(self._seed)

    def _close(self) -> None:
        self._command_port.stop()
        self._tftp.stop()
        if self._modbus:
            self._modbus.server.stop()

    def _lose_ram(self, orderly: bool) -> None:
        self._download.forget()
        self._tftp.abandon()
        self._commands.logged_in = False
        connections = list(self._command_port.connections)
        if self._modbus:
            self._modbus.staging.forget()
            connections += self._modbus.server.connections
        if orderly:
            asyncio.get_running_loop().call_later(self.faults.longest_lag, cut, connections)
        else:
            cut(connections)

    def _follow_address(self) -> None:
        controller = self._controller
        listens = self._command_port.listener is not None
        if listens and controller.reached_at == self.host and is_loopback(controller.network.address):
            self._move = asyncio.create_task(self._move_to(controller.network.address))

    async def _move_to(self, host: str) -> None:
        await asyncio.sleep(self.faults.longest_lag)
        self._close()
        former, self.host = self.host, host
        try:
            await self.start()
        except OSError:  # another unit has that address
            self.host = former
        else:
            self._controller.reached_at = host
