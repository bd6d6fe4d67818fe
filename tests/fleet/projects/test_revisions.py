import json

from compiler.readers.source import read_source
from tests.programs import EXAMPLES, example, small


async def test_refused_source_lists_every_error_and_stores_nothing(plant):
    broken = await plant.push(small(logic="Sum = Nope + 1;\nW4:1024 = 3;"), status=422)
    assert [(error["file"], error["line"]) for error in broken["errors"]] == [
        ("Work.logic", 2),
        ("Work.logic", 3),
    ]

    failing = example()
    failing["Pumps.logic"] = failing["Pumps.logic"].replace(b"Pump1 = Auto AND", b"Pump1 = NOT Auto AND")
    assert "scenarios failed" in (await plant.push(failing, status=422))["detail"]

    assert await plant.get("/projects") == []


async def test_blocks_without_call_conditions_need_a_persons_word(plant):
    source = example("vendor-csv")
    await plant.push(source, status=201)
    del source["project.toml"]
    source = {name: data for name, data in source.items() if name.endswith(".csv")}

    assert "--assume-unconditional" in (await plant.push(source, status=422))["detail"]
    assert (await plant.push(source, status=201, assume_unconditional=True))["revision"] == 2


async def test_commands_push_compare_and_pull(plant, tmp_path):
    folder = EXAMPLES / "pump-station"
    assert "pumps@1 stored" in (await plant.cli("project", "push", "pumps", folder)).stdout
    assert (await plant.push(example(), "pumps", status=200))["revision"] == 1
    await plant.push(example() | example("pump-station-defect"), "pumps", status=201)

    stored = await plant.cli("project", "diff", "pumps@1", "pumps")
    assert "ExerciseHours * 3600" in stored.stdout
    assert json.loads((await plant.cli("project", "diff", folder, "pumps@1", "--json")).stdout)["empty"]
    assert (await plant.cli("project", "pull", "pumps@1", "--out", tmp_path / "back")).returncode == 0
    assert read_source(tmp_path / "back") == example()
    assert [one["revision"] for one in (await plant.get("/projects/pumps"))["revisions"]] == [1, 2]
    assert "Pump2Leads" in (await plant.http.get("/projects/pumps/revisions/1/listing")).text
