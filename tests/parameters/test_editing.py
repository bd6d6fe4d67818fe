import csv
import io
import json

from tests.parameters.lift import apply, lift, values_of, want

BAD = b"""name,param.start_level,param.stop_level,param.strat_level
a,200,60,
b,2000,60,
c,abc,60,
d,,60,200
"""


async def wanted(plant):
    return [unit["parameters"] for unit in await plant.get("/units")]


async def test_every_way_of_editing_checks_the_values_against_the_units_project(plant):
    await plant.start()
    await plant.running("a", "b", "c", "d", source=lift())

    async def refusal(**values):
        return (await plant.post("/parameters", {"to": ["all"], "values": values}, 422))["detail"]

    assert "401 is above its maximum, 400" in await refusal(stop_level=70, start_level=401)
    assert "has a fraction" in await refusal(start_level=200.5)
    assert "Did you mean start_level?" in await refusal(strat_level=200)
    await plant.call(
        "PATCH", "/units/a", 422, json={"parameters": {"start_level": 9}}, params={"strict": True}
    )
    strict = await plant.call("POST", "/inventory", 422, content=BAD, params={"strict": True})
    assert [error["line"] for error in strict["errors"]] == [3, 4, 5]
    dry = await plant.cli("param", "set", "all", "start_level=250", "--dry-run", "--json")
    assert json.loads(dry.stdout)["changes"][3] == {
        "unit": "d",
        "name": "start_level",
        "before": 180,
        "wanted": 250,
        "held": 180,
    }
    assert "column host is missing" in str(
        await plant.call("POST", "/inventory", 422, content=b"name,note\ne,x")
    )
    assert await wanted(plant) == [{}] * 4

    imported = await plant.call("POST", "/inventory", content=BAD)
    assert imported["changed"] == 4 and imported["warnings"] == [
        "units:3: b: start_level: 2000 is above its maximum, 400",
        "units:4: c: start_level: 'abc' is not a decimal number",
        "units:5: d: small@1 has no parameter strat_level. Did you mean start_level?",
    ]
    assert (await want(plant, "a", start_level="9"))["warnings"] == [
        "start_level: 9 is below its minimum, 50"
    ]
    assert len((await apply(plant, status=422))["errors"]) == 3

    await plant.call("POST", "/inventory", content=b"Name;Modbus port\r\na;5020\r\n")
    assert (await plant.unit("a"))["modbus_port"] == 5020

    await plant.cli("param", "set", "all", "start_level=250", "--unset", "strat_level")
    assert await wanted(plant) == [{"start_level": "250", "stop_level": "60"}] * 4
    assert await values_of(plant, "a") == (250, 180, 180, "pending")
    listed = await plant.cli("param", "list", "a", "--format", "csv")
    row = next(csv.DictReader(io.StringIO(listed.stdout)))
    assert [row[key] for key in ("name", "wanted", "held", "live", "edited_by")] == [
        "start_level",
        "250",
        "180",
        "180",
        "admin",
    ]


async def test_a_schedule_counts_pending_values_only_if_it_is_told_to(plant):
    await plant.start()
    await plant.running("a", "b", "c", source=lift())
    await plant.post("/parameters", {"to": ["a", "c"], "values": {"start_level": 250}})
    await apply(plant, ["c"], check=["StartLevel < 200"])
    schedule = {"project": "small", "to": ["all"], "window": "sun 03:00-04:00 UTC", "approval": "start"}

    plain = await plant.post("/schedules", {"name": "plain", **schedule})
    told = await plant.post("/schedules", {"name": "told", "pending": True, **schedule})

    assert (plain["due"], told["due"]) == ([], ["a"])
    assert "start_level 180 -> 250 was rolled back" in told["left_out"]["c"]
