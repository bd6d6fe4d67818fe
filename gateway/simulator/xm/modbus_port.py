"""A unit's Modbus port: its program's server table and the download profile, each request as a named step."""

import struct
from collections.abc import Callable
from functools import partial

from gateway.simulator.modbus.functions import data_functions
from gateway.simulator.modbus.server import ILLEGAL_FUNCTION, ExceptionReply, Handler, ModbusServer
from gateway.simulator.xm.command_port import cut
from gateway.simulator.xm.controller import Controller
from gateway.simulator.xm.server_table import ServerTable
from gateway.simulator.xm.staging import COMMAND_STEPS, STATUS_START, Staging
from gateway.simulator.xm.steps import Interrupted, Steps

_READ_HOLDING, _WRITE_REGISTERS, _READ_FILE, _WRITE_FILE = 3, 16, 20, 21
_WRITES = (5, 6, 15, 16)


class ModbusPort:
    def __init__(self, controller: Controller, steps: Steps) -> None:
        self.staging = Staging(controller)
        self._controller = controller
        self._steps = steps
        table = ServerTable(controller)
        self._data = data_functions(table.read, table.write)
        functions = (*self._data, _READ_FILE, _WRITE_FILE)
        self.server = ModbusServer({function: partial(self._serve, function) for function in functions})

    def _serve(self, function: int, request: bytes) -> bytes | None:
        step, handler = self._route(function, request)
        self.server.mishaps.delay = self._steps.faults.tcp_lag()
        try:
            return self._steps.perform(step, lambda: handler(request))
        except Interrupted as interrupted:
            if interrupted.reset:
                cut(self.server.connections)
            return None

    def _route(self, function: int, request: bytes) -> tuple[str, Handler]:
        staging = self.staging
        if self._controller.quirks.modbus_download:
            in_profile = int.from_bytes(request[:2]) >= STATUS_START
            if function == _WRITE_FILE:
                return "stage", partial(staging.write, damage=self._damage("stage"))
            if function == _READ_FILE:
                return "read_back", partial(staging.read, damage=self._damage("read_back"))
            if function == _READ_HOLDING and in_profile:
                return "profile", staging.read_status
            if function == _WRITE_REGISTERS and in_profile:
                command = struct.unpack_from(">H", request, 5)[0]
                return COMMAND_STEPS.get(command, "modbus"), staging.command
        return "modbus", partial(self._serve_table, function)

    def _damage(self, step: str) -> Callable[[bytes], bytes]:
        return partial(self._steps.faults.corrupted, step)

    def _serve_table(self, function: int, request: bytes) -> bytes | None:
        if function not in self._data:
            raise ExceptionReply(ILLEGAL_FUNCTION)
        if not (self._controller.running or self._controller.quirks.modbus_answers_in_stop):
            return None
        if function in _WRITES:
            return self._steps.perform("modbus_write", lambda: self._data[function](request))
        return self._data[function](request)
