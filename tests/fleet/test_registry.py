import json

import pytest

from gateway.errors import Invalid
from gateway.fleet.selectors import parse_selector
from gateway.fleet.unit_config import parse_config
from tests.programs import small


def config(**fields):
    return parse_config({"name": "press-07", "host": "127.0.0.1", "model": "XM-14-DT", **fields})


@pytest.mark.parametrize(
    ("target", "matches"),
    [
        ("all", True),
        ("press-07", True),
        ("press-0?", True),
        ("PRESS-*", False),
        ("line=3", True),
        ("line=3, hall=a", True),
        ("line=3,hall=b", False),
        ("model=xm14dt,site=north", True),
        ("shift=", False),
    ],
)
def test_target(target, matches):
    unit = config(labels={"line": 3, "hall": "a"}, site="north")
    assert parse_selector(target).matches(unit) is matches


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"name": "all"}, "selects every unit"),
        ({"name": "a/b"}, "not a name"),
        ({"host": "127.0.0.1:1169"}, "without a port"),
        ({"host": "127.1"}, "not an IPv4 address"),
        ({"host": "0x7f000001"}, "not an IPv4 address"),
        ({"host": "0.0.0.0"}, "one device"),
        ({"labels": {"model": "x"}}, "already selects"),
        ({"labels": {"line": "a\nb"}}, "control character"),
        ({"port": 0}, "port"),
        ({"zone": "Berlin"}, "IANA"),
    ],
)
def test_bad_registration_says_why(fields, reason):
    with pytest.raises(Invalid, match=reason):
        config(**fields)


def test_padded_address_is_decimal():
    assert config(host="127.000.000.010").host == "127.0.0.10"


async def test_unit_keeps_its_baseline_and_history_through_a_rename_and_a_restart(plant):
    (sim,) = await plant.running("old", labels={"line": "1", "hall": "a"})
    taken = {"name": "twin", "host": sim.host, "model": "xm14dt", "port": sim.port}
    assert "registered once" in (await plant.post("/units", taken, 409))["detail"]
    assert "already a unit" in (await plant.post("/units", taken | {"name": "old"}, 409))["detail"]
    assert "XM-17-ADT" in (await plant.post("/units", taken | {"model": "S7"}, 422))["detail"]

    await plant.call("PATCH", "/units/old", json={"name": "new", "labels": {"line": "2", "hall": None}})
    await plant.start()

    unit = await plant.unit_with("new", state="in_sync", revision=1)
    assert unit["labels"] == {"line": "2"}
    assert [one["state"] for one in await plant.get("/units/new/deployments")] == ["deployed"]
    await plant.call("PATCH", "/units/new", json={"enabled": False})
    assert (await plant.unit("new"))["health"] == "unknown"
    await plant.call("DELETE", "/units/new")
    await plant.get("/units/new", 404)
    assert (await plant.get("/rollouts/1"))["deployments"][0]["unit"] == "old"
    await plant.post("/units", taken | {"name": "new"})
    await plant.unit_with("new", online=True, state="unknown", project=None)


async def test_lists_are_filtered_and_paged(plant):
    for number in range(5):
        await plant.add(f"u{number}", labels={"odd": str(number % 2)})
    await plant.sims["u2"].stop()
    await plant.unit_with("u2", health="offline")

    first = await plant.http.get("/units", params={"limit": 2, "target": "odd=0"})
    second = await plant.http.get(plant.url + first.links["next"]["url"])

    assert [[unit["name"] for unit in page.json()] for page in (first, second)] == [["u0", "u2"], ["u4"]]
    assert "next" not in second.links
    assert [unit["name"] for unit in await plant.get("/units", health="offline")] == ["u2"]


async def test_commands_register_and_show_a_unit(plant):
    sim = await plant.simulate("press", "XM-17-ADT")
    sim.write("S3:012", 0x40)
    options = ["--port", sim.port, "--tftp-port", sim.tftp_port, "--label", "note=[red]hot", "--static"]

    added = await plant.cli("unit", "add", "press", sim.host, "--model", "xm17adt", *options, "--json")

    assert {key: json.loads(added.stdout)[key] for key in ("model", "dhcp")} == {
        "model": "XM-17-ADT",
        "dhcp": False,
    }
    await plant.unit_with("press", health="fault", state="blank")
    assert "note=[red]hot" in (await plant.cli("unit", "list")).stdout
    idle = await plant.cli("unit", "edit", "press")
    assert idle.returncode == 2
    assert "at least one option" in idle.stderr
    assert "fault: expansion 2: wrong module type" in (await plant.cli("unit", "show", "press")).stdout
    missing = await plant.cli("unit", "show", "pres")
    assert (missing.returncode, missing.stderr) == (1, "xmgw: there is no unit 'pres'. Did you mean press?\n")


async def test_unit_with_a_force_stays_in_reach_until_it_is_released(idle_plant):
    plant = await idle_plant.start(forcing={"enabled": True})
    (sim,) = await plant.running("a")
    assert (await plant.cli("unit", "force", "a", "Sum=5")).returncode == 0
    await plant.push(small(2))

    assert "has forces" in (await plant.call("DELETE", "/units/a", 409))["detail"]
    await plant.call("PATCH", "/units/a", 409, json={"enabled": False})
    assert "W4:001 is forced" in (await plant.roll_out())["reason"]
    assert sim.forces == {"W4:001": 5}
