from gateway.fleet.registry import _describe
from gateway.fleet.unit_config import UnitConfig


def test_an_edit_is_told_value_by_value_in_plain_words():
    unit = {"name": "a", "host": "127.0.0.1", "model": "XM-14-DT"}
    old = UnitConfig(**unit, labels={"area": "east", "line": "3"})
    new = UnitConfig(**unit, labels={"line": "3"}, parameters={"start_delay": "45"}, enabled=False)

    kind, message = _describe(old, new)

    assert kind == "unit.edited"
    assert sorted(message.removeprefix("changed ").split(", ")) == [
        "enabled from true to false",
        "labels.area from east to none",
        "parameters.start_delay from none to 45",
    ]
