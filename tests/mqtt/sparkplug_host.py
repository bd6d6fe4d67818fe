"""A Sparkplug host that holds an edge node to the session rules. Someone else's code decodes the payloads."""

import importlib
import sys
from pathlib import Path

from tests.support import missing

# pysparkplug asks for an older paho-mqtt than ours, so it is installed apart. Its codec needs none.
PEERS = Path(sys.prefix) / "peers"
REBIRTH = "Node Control/Rebirth"


def pysparkplug():
    if str(PEERS) not in sys.path:
        sys.path.append(str(PEERS))
    try:
        return importlib.import_module("pysparkplug")
    except ImportError:
        missing(f"pysparkplug is not installed: pip install --no-deps --target {PEERS} pysparkplug==0.6.1")


def decode(data):
    return pysparkplug()._protobuf.Payload.FromString(data)


def value_of(metric, datatype):
    if metric.is_null:
        assert metric.WhichOneof("value") is None, "a null has a value"
        return None
    datatype = pysparkplug().DataType(datatype)
    assert metric.WhichOneof("value") == datatype.field, "a value is not of its type"
    return datatype.decode(getattr(metric, datatype.field))


def properties_of(metric):
    pairs = zip(metric.properties.keys, metric.properties.values, strict=True)
    return {key: value_of(one, one.type) for key, one in pairs}


def rebirth_request(value=True):
    peer = pysparkplug()
    metric = peer.Metric(timestamp=1, name=REBIRTH, datatype=peer.DataType.BOOLEAN, value=value)
    return peer.NCmd(timestamp=1, metrics=(metric,)).encode(include_dtypes=True)


class Host:
    """What a host knows after these messages, each a (topic, QoS, payload). A broken rule is an assertion."""

    def __init__(self, messages):
        self.story = []  # "NBIRTH", "DBIRTH press", and so on, without data
        self.devices = {}  # the living: values by metric
        self.types, self.properties, self.times = {}, {}, {}  # by device and metric
        self.online, self.bd_seq, self.seq, self.wraps = False, None, None, 0
        for topic, qos, data in messages:
            _, _, kind, *rest = topic.split("/", 4) if "/STATE/" not in topic else (0, 0, "STATE")
            if kind not in ("STATE", "NCMD"):
                self._hear(kind, rest[1] if kind[0] == "D" else None, qos, decode(data))

    def _hear(self, kind, device, qos, payload):
        assert qos == (kind == "NDEATH"), "wrong QoS"
        if kind != "DDATA":
            self.story.append(f"{kind} {device}" if device else kind)
        if kind == "NDEATH":
            self._node_death(payload)
            return
        assert payload.HasField("timestamp") and payload.HasField("seq"), "no timestamp or seq"
        assert all(one.HasField("timestamp") for one in payload.metrics), "a metric has no timestamp"
        if kind == "NBIRTH":
            self._node_birth(payload)
            return
        assert self.online, "the node is not born"
        self.seq = (self.seq + 1) % 256
        self.wraps += self.seq == 0
        assert payload.seq == self.seq, "seq is out of order"
        if kind == "DBIRTH":
            self._device_birth(device, payload)
        assert device in self.devices, "the device is not born"
        if kind == "DDEATH":
            del self.devices[device]
        for metric in payload.metrics:
            self._take(device, metric)

    def _node_birth(self, payload):
        metrics = {one.name: one for one in payload.metrics}
        assert payload.seq == 0, "NBIRTH's seq is not 0"
        rebirth, bd_seq = metrics[REBIRTH], metrics["bdSeq"]
        assert value_of(rebirth, rebirth.datatype) is False and not rebirth.HasField("alias")
        assert bd_seq.datatype == pysparkplug().DataType.INT64 and bd_seq.long_value < 256
        assert not self.online or bd_seq.long_value == self.bd_seq, "a rebirth changed bdSeq"
        self.online, self.bd_seq, self.seq, self.devices = True, bd_seq.long_value, 0, {}

    def _node_death(self, payload):
        assert not payload.HasField("seq"), "NDEATH has a seq"
        (metric,) = payload.metrics
        assert (metric.name, metric.datatype) == ("bdSeq", pysparkplug().DataType.INT64)
        assert not self.online or metric.long_value == self.bd_seq, "NDEATH has another bdSeq"
        self.online, self.devices = False, {}

    def _device_birth(self, device, payload):
        assert device not in self.devices, "the device is born twice"
        types = {one.name: pysparkplug().DataType(one.datatype) for one in payload.metrics}
        assert len(types) == len(payload.metrics) and all(types.values()), "a metric is untyped, or doubled"
        self.types[device] = types
        self.devices[device], self.properties[device], self.times[device] = {}, {}, {}

    def _take(self, device, metric):
        name = metric.name
        assert name in self.types[device], "a metric was not in the birth"
        assert metric.timestamp >= self.times[device].get(name, 0), "time runs backwards"
        self.times[device][name] = metric.timestamp
        self.devices[device][name] = value_of(metric, self.types[device][name])
        self.properties[device][name] = self.properties[device].get(name, {}) | properties_of(metric)
