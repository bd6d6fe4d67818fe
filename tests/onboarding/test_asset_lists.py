"""Lists that were not written for the gateway: their headings, their addresses, and their mixed devices."""

import pytest

from gateway.errors import GatewayError
from tests.monitoring.watching import alarms_when
from tests.onboarding.test_inventory import counts, empty_database, inventory  # noqa: F401

# ruff: noqa: F811


def changed(inventory):
    return {
        unit.name: unit.config.model_dump(
            mode="json", exclude_defaults=True, exclude={"name", "site", "model"}
        )
        for unit in inventory.fleet.units
    }


async def test_the_headings_that_people_use_reach_our_columns(inventory):
    lists = [
        "Device Name,IP-Adresse,Device Type,TCP Port,Slave ID,Scan Rate (ms),Description\n"
        "m,127.0.0.1/24,MCP-4,5020,7,500,hall",
        "Hostname,IPv4 Address,Model No.,Port #,Unit,Polling interval [s],Comments\n"
        "m,127.000.000.001 / 255.255.255.0,MCP-4,5020,7,0.5,hall",
        "Asset Tag,Type,Model,Host (primary),Modbus Address,PollInterval,Remarks\n"
        "m,Controller,MCP-4,127.0.0.1:5020,7,500ms,hall",
        "Name,IP Address/Mask,Model,Port,Slave ID\nm,127.0.0.1 /24,MCP-4,5020,0x07",
    ]
    results = [await inventory.take(text) for text in lists]

    assert list(map(counts, results)) == [(1, 0, 0), (0, 0, 1), (0, 0, 1), (0, 0, 1)]
    assert changed(inventory) == {
        "m": {"host": "127.0.0.1", "modbus_port": 5020, "device_id": 7, "poll_interval": 0.5, "note": "hall"}
    }
    assert [one["warnings"] for one in results] == [
        [],
        [],
        ["units.csv:1: the column 'Type' was left out, because 'Model' gives the model"],
        [],
    ]


async def test_milliseconds_with_a_thousands_point_are_whole(inventory):
    await inventory.take("name;ip;model;Scan rate (ms)\nm;127.0.0.1;MCP-4;60.000")
    assert changed(inventory)["m"]["poll_interval"] == 60


async def test_a_cell_is_stored_only_where_it_has_an_effect(inventory):
    result = await inventory.take(
        "name,host,model,port,unit id,dialect,poll_via,param.level,option.max_gap\n"
        "plc,127.0.0.1,XM14DT,1170,3,srs,,5,2\n"
        "via,127.0.0.2,XM14DT,,3,,modbus,,\n"
        "hall,127.0.0.3,MCP-4,5020,3,srs,xm,5,2\n"
    )

    assert changed(inventory) == {
        "plc": {
            "host": "127.0.0.1",
            "port": 1170,
            "device_id": 3,
            "dialect": "srs",
            "parameters": {"level": "5"},
        },
        "via": {"host": "127.0.0.2", "device_id": 3, "poll_via": "modbus"},
        "hall": {"host": "127.0.0.3", "modbus_port": 5020, "device_id": 3, "options": {"max_gap": "2"}},
    }
    assert [warning.split(": ")[1] for warning in result["warnings"]] == [
        "the column 'option.max_gap' was left out for plc",
        "the column 'dialect' was left out for hall",
        "the column 'param.level' was left out for hall",
    ]


async def test_what_could_mean_two_things_is_refused_with_the_way_out(inventory):
    for text, cause in [
        ("name,model,ip\na,XM14DT,127.0.0.0/24", "a whole network"),
        ("name,model,ip\na,XM14DT,127.0.0.1/33", "like 192.0.2.1/24"),
        ("name,model,ip,port\na,MCP-4,127.0.0.1:502,503", "Give it once"),
        ("name,model,ip,scan rate\na,MCP-4,127.0.0.1,1000", "seconds or milliseconds"),
    ]:
        with pytest.raises(GatewayError) as refusal:
            await inventory.take(text)
        assert cause in refusal.value.errors[0]["text"]


async def test_a_site_that_nobody_holds_is_a_warning_and_an_alarm_until_it_is_corrected(plant):
    sim = await plant.simulate("press-01")
    text = f"Name,Site,Model,IP Address,Port\npress-01,Northworks,XM-14-DT,127.0.0.1/24,{sim.port}\n"

    result = await plant.call("POST", "/inventory", content=text)

    assert "no gateway holds the site Northworks, so press-01 will not be polled" in result["warnings"][0]
    assert (await plant.unit("press-01"))["host"] == "127.0.0.1"
    await alarms_when(plant, "press-01 site.unheld")
    await plant.call("PATCH", "/units/press-01", json={"site": "default"})
    await alarms_when(plant)


async def test_adding_moving_or_enabling_a_unit_warns_of_a_site_that_nobody_holds(plant):
    added = await plant.cli("unit", "add", "press", "127.0.0.1", "--model", "XM-14-DT", "--site", "north")
    assert added.returncode == 0
    assert "press: no gateway holds the site north, so it will not be polled" in added.stderr
    for change, warns in (
        ({"site": "south"}, True),
        ({"note": "new"}, False),
        ({"enabled": False}, False),
        ({"enabled": True}, True),
    ):
        assert len((await plant.call("PATCH", "/units/press", json=change))["warnings"]) == warns
