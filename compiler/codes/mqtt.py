"""MQTT_CNF.txt. The layout for a configured client is not documented, so it is only ever passed on."""

_MARKERS = range(8611, 8624)
_UNUSED_VALUES = {b"0", *(b"%d" % marker for marker in _MARKERS)}

# Marker 8620 has two values.
UNUSED = b"".join(b"%d\r\n" % marker + b"0\r\n" * (2 if marker == 8620 else 1) for marker in _MARKERS)


def is_configured(data: bytes) -> bool:
    return not _UNUSED_VALUES.issuperset(data.split())
