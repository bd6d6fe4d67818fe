"""Sparkplug B payloads: the fields that an edge node needs, declared to protobuf as a table."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from enum import IntEnum
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from gateway.devices.protocols import Scalar

REBIRTH = "Node Control/Rebirth"


class DataType(IntEnum):
    INT32 = 3
    INT64 = 4
    UINT64 = 8
    DOUBLE = 10
    BOOLEAN = 11
    STRING = 12
    DATETIME = 13


_MESSAGES = {
    "Payload": {"timestamp": (1, "uint64"), "metrics": (2, "Metric[]"), "seq": (3, "uint64")},
    "Metric": {
        "name": (1, "string"),
        "timestamp": (3, "uint64"),
        "datatype": (4, "uint32"),
        "is_null": (7, "bool"),
        "properties": (9, "PropertySet"),
        "int_value": (10, "uint32"),
        "long_value": (11, "uint64"),
        "double_value": (13, "double"),
        "boolean_value": (14, "bool"),
        "string_value": (15, "string"),
    },
    "PropertySet": {"keys": (1, "string[]"), "values": (2, "PropertyValue[]")},
    "PropertyValue": {
        "type": (1, "uint32"),
        "int_value": (3, "uint32"),
        "long_value": (4, "uint64"),
        "string_value": (8, "string"),
    },
}


def _payload_class() -> Any:
    field = descriptor_pb2.FieldDescriptorProto
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug", syntax="proto2")
    for message, fields in _MESSAGES.items():
        declared = file.message_type.add(name=message)
        for name, (number, written) in fields.items():
            kind = written.removesuffix("[]")
            label = field.LABEL_OPTIONAL if kind == written else field.LABEL_REPEATED
            one = declared.field.add(name=name, number=number, label=label)
            if kind in _MESSAGES:
                one.type, one.type_name = field.TYPE_MESSAGE, f".{kind}"
            else:
                one.type = getattr(field, f"TYPE_{kind.upper()}")
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Payload"))


_Payload = _payload_class()


@dataclass(frozen=True, slots=True)
class Metric:
    name: str
    type: DataType
    value: Scalar | None
    time: datetime | None = None  # None: the payload's
    properties: tuple["Metric", ...] = ()


def milliseconds(time: datetime) -> int:
    return int(time.timestamp() * 1000)


def _put(holder: Any, type: DataType, value: Scalar) -> None:
    # The integer fields are unsigned: a negative number goes as its two's complement.
    match type:
        case DataType.INT32:
            holder.int_value = int(value) & 0xFFFF_FFFF
        case DataType.INT64 | DataType.UINT64 | DataType.DATETIME:
            holder.long_value = int(value) & 0xFFFF_FFFF_FFFF_FFFF
        case DataType.DOUBLE:
            holder.double_value = value
        case DataType.BOOLEAN:
            holder.boolean_value = value
        case DataType.STRING:
            holder.string_value = value


def in_time_order(metrics: Iterable[Metric], now: datetime) -> list[Metric]:
    """Sparkplug requires it within a message."""
    return sorted(metrics, key=lambda metric: metric.time or now)


def encode(time: datetime, seq: int | None, metrics: Iterable[Metric], typed: bool) -> bytes:
    """`typed` is for births and the node's death. Data leaves out the types, which the birth gave."""
    payload = _Payload(timestamp=milliseconds(time), seq=seq)
    for metric in in_time_order(metrics, time):
        one = payload.metrics.add(name=metric.name, timestamp=milliseconds(metric.time or time))
        if typed:
            one.datatype = metric.type
        if metric.value is None:
            one.is_null = True
        else:
            _put(one, metric.type, metric.value)
        for entry in metric.properties:
            if entry.value is not None:
                one.properties.keys.append(entry.name)
                _put(one.properties.values.add(type=entry.type), entry.type, entry.value)
    data: bytes = payload.SerializeToString()
    return data


def asks_for_rebirth(command: bytes) -> bool:
    try:
        return any(one.name == REBIRTH and one.boolean_value for one in _Payload.FromString(command).metrics)
    except (DecodeError, UnicodeError):
        return False
