"""A unit's state and tags as the metrics of a Sparkplug device."""

from collections.abc import Sequence

from gateway.devices.protocols import Scalar
from gateway.differences import describe
from gateway.fleet.documents import pending_of
from gateway.fleet.unit import Unit
from gateway.fleet.values import Quality, Value
from gateway.mqtt.sparkplug.payload import DataType, Metric, milliseconds

# Decoders disagree on negative Int8 and Int16, so nothing is narrower than Int32.
_BY_TAG_TYPE = {
    "bool": DataType.BOOLEAN,
    **dict.fromkeys(("byte", "word", "int", "dint", "int16", "uint16", "int32"), DataType.INT32),
    **dict.fromkeys(("int8", "uint8", "bcd16", "bcd32"), DataType.INT32),
    **dict.fromkeys(("dword", "udint", "uint32", "int64", "bcd64"), DataType.INT64),
    "uint64": DataType.UINT64,
    "string": DataType.STRING,
}
_RANGES = {
    DataType.INT32: range(-(2**31), 2**31),
    DataType.INT64: range(-(2**63), 2**63),
    DataType.UINT64: range(2**64),
}
_WIDER = (DataType.BOOLEAN, DataType.INT64, DataType.DOUBLE, DataType.STRING)

_GOOD, _STALE, _BAD = (Metric("Quality", DataType.INT32, code) for code in (192, 500, 0))


def fits(type: DataType, value: Scalar | None) -> bool:
    if value is None:
        return True
    if isinstance(value, bool):
        return type is DataType.BOOLEAN
    if isinstance(value, str):
        return type is DataType.STRING
    return type is DataType.DOUBLE or (isinstance(value, int) and value in _RANGES.get(type, ()))


def type_of(tag: Value) -> DataType:
    """Its own type, unless scaling has made something else of its value."""
    own = _BY_TAG_TYPE.get(tag.type.lower().partition("_")[0], DataType.DOUBLE)  # less its word order
    return next(type for type in (own, *_WIDER) if fits(type, tag.value))


def tag_metric(tag: Value, type: DataType, birth: bool = False) -> Metric:
    name = f"Tags/{tag.name}"
    measure = (Metric("engUnit", DataType.STRING, tag.unit),) if birth and tag.unit else ()
    if tag.quality is Quality.GOOD:
        return Metric(name, type, tag.value, tag.time, (_GOOD, *measure))
    # Hosts ignore a metric that is no newer than the last, so a loss of quality is stamped with the present.
    properties = (
        _BAD if tag.quality is Quality.BAD else _STALE,
        Metric("Reason", DataType.STRING, tag.reason or str(tag.quality)),
        Metric("ReadTime", DataType.DATETIME, milliseconds(tag.time) if tag.time else None),
    )
    return Metric(name, type, tag.value, None, (*properties, *measure))


def state_metrics(unit: Unit) -> list[Metric]:
    faults, baseline = unit.faults, unit.program.baseline
    metrics = [
        Metric("Properties/Model", DataType.STRING, unit.config.model),
        Metric("Properties/Host", DataType.STRING, unit.config.host),
        Metric("Status/Mode", DataType.STRING, str(unit.mode)),
        Metric("Status/Health", DataType.STRING, str(unit.health)),
        Metric("Status/Fault Count", DataType.INT32, len(faults)),
        Metric("Status/Faults", DataType.STRING, "; ".join(fault.message for fault in faults)),
    ]
    if unit.is_xm:
        pending = pending_of(unit)
        metrics += [
            Metric("Status/Activity", DataType.STRING, unit.activity or ""),
            Metric("Program/State", DataType.STRING, str(unit.program_state)),
            Metric("Program/Project", DataType.STRING, baseline.project if baseline else None),
            Metric("Program/Revision", DataType.INT32, baseline.revision if baseline else None),
            Metric("Program/Pending Count", DataType.INT32, len(pending)),
            Metric("Program/Pending", DataType.STRING, describe(pending)),
        ]
    return metrics


class Device:
    """What the host was told of a unit, in its birth and since."""

    def __init__(self, unit: Unit) -> None:
        self.name, self.model = unit.name, unit.config.model
        self.tags = unit.values  # replaced whenever the set of tags changes
        self.types = {name: type_of(tag) for name, tag in unit.values.items()}
        self.ids = [unit.name]  # several, if one birth cannot hold all its tags
        self.moved: dict[str, str] = {}  # the id that has a metric, where that is not the first
        self._state = state_metrics(unit)

    def birth(self) -> list[Metric]:
        tags = [tag_metric(tag, self.types[name], birth=True) for name, tag in self.tags.items()]
        return [*self._state, *tags]

    def spread_over(self, births: Sequence[Sequence[Metric]]) -> None:
        self.ids[1:] = [f"{self.name}~{number}" for number in range(2, len(births) + 1)]  # no unit's name
        further = zip(self.ids[1:], births[1:], strict=True)
        self.moved = {metric.name: id for id, metrics in further for metric in metrics}

    def describes(self, unit: Unit) -> bool:
        """False where the unit needs a new birth."""
        return self.tags is unit.values and self.name == unit.name and self.model == unit.config.model

    def state_changes(self, unit: Unit) -> list[Metric]:
        told, self._state = self._state, state_metrics(unit)
        return [now for before, now in zip(told, self._state, strict=True) if before != now]
