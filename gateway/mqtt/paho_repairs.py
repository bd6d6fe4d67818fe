"""Faults and costs of paho-mqtt, which aiomqtt is built on. Neither library has a public hook for them."""

import io
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from paho.mqtt.client import MQTT_ERR_PROTOCOL, MQTT_ERR_SUCCESS, PUBLISH
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

_CHUNK = 16384  # bytes


def explain(code: int, properties: Properties | None = None) -> str:
    """A reason code of MQTT 5 in words, with what the broker added to it."""
    name = f"reason code {code:#04x}"
    for packet in (PacketTypes.DISCONNECT, PacketTypes.CONNACK, PacketTypes.PUBACK):
        with suppress(KeyError, ValueError):
            name = str(ReasonCode(packet, identifier=code))
    more = getattr(properties, "ReasonString", "")
    return f"{name} ({more[:200]})" if more else name


def read_acknowledgements(
    paho: Any, on_any: Callable[[int], None], on_refusal: Callable[[int, int, Properties], None]
) -> None:
    """paho drops the connection at a code that it does not expect, such as Mosquitto's "too large".

    It also builds two large tables for each acknowledgement, which costs more than the message did.
    """

    def handle(_command: str) -> Any:
        packet = paho._in_packet["packet"]
        if len(packet) < 2:
            return MQTT_ERR_PROTOCOL
        if (mid := packet[0] << 8 | packet[1]) not in paho._out_messages:
            return MQTT_ERR_SUCCESS
        if len(packet) > 2 and packet[2] >= 0x80:
            properties = Properties(PacketTypes.PUBACK)  # type: ignore[no-untyped-call]
            with suppress(Exception):  # the code alone says enough
                properties.unpack(packet[3:])  # type: ignore[no-untyped-call]
            on_refusal(mid, packet[2], properties)
        outcome = paho._do_on_publish(mid, None, None)
        on_any(mid)
        return outcome

    paho._handle_pubackcomp, paho.on_publish = handle, None


def keep_half_written_frames(paho: Any) -> None:
    """When a WebSocket takes only part of a frame, paho forgets the packet and garbles the next."""
    send = paho._sock_send

    def send_or_wait(data: bytes) -> int:
        if not (written := send(data)):
            raise BlockingIOError
        return int(written)

    paho._sock_send = send_or_wait


def write_together(paho: Any) -> None:
    """paho makes a system call for each message. Those that wait in its queue can leave in one."""
    queue = paho._packet_queue

    def join_or_queue(command: int, packet: bytearray, *more: Any) -> Any:
        # Never the first in the queue, which may be half written.
        last = paho._out_packet[-1] if len(paho._out_packet) > 1 else None
        if not (last and command == last["command"] == PUBLISH and last["to_process"] < _CHUNK):
            return queue(command, packet, *more)
        last["packet"] += packet
        last["to_process"] += len(packet)
        return MQTT_ERR_SUCCESS

    paho._packet_queue = join_or_queue


def read_ahead(paho: Any) -> None:
    """paho makes three system calls for each acknowledgement of four bytes."""
    receive, read_packets = paho._sock_recv, paho.loop_read
    ahead, size = io.BytesIO(), 0

    def take(wanted: int) -> bytes:
        nonlocal ahead, size
        if data := ahead.read(wanted):
            return data
        data = receive(_CHUNK)
        ahead, size = io.BytesIO(data), len(data)
        return ahead.read(wanted)

    def read_all() -> Any:
        """The socket will not wake us for what has already been taken from it."""
        while not (outcome := read_packets()) and ahead.tell() < size:
            pass
        return outcome

    paho._sock_recv, paho.loop_read = take, read_all
