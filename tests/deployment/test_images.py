"""What a unit's image takes from the gateway: its name, secrets, and today's compiler."""

from compiler.readers.source import pack_source
from gateway.store.files import put_file
from gateway.store.tables.projects import RevisionRow
from tests.programs import small

CLIENT = '[parameters.id]\n[mqtt]\nhost = "b.invalid"\nclient_id = "$id"\nuser = "${unit}"\n'
PASSWORD = 'password = { secret = "broker" }'


async def test_one_revision_gives_each_unit_its_own_mqtt_identity(idle_plant):
    plant = idle_plant
    await plant.start()
    ids = {"a": "one", "b": "two", "c": "two"}
    sims = [await plant.add(name, "XM-14-DT-E", parameters={"id": id}) for name, id in ids.items()]
    await plant.push(small(model="XM-14-DT-E", more=CLIENT + PASSWORD))
    assert "would then share: b, c" in str(await plant.start_rollout(status=422))
    plan = await plant.start_rollout(to=["a"], dry_run=True)
    assert "the secret broker, which is not set" in plan["deployments"][0]["reason"]

    await plant.start(secrets={"broker": "hunter2"})
    rollout = await plant.roll_out(to=["a", "b"], waves="100%", soak=0)
    assert rollout["state"] == "succeeded"
    for sim in sims[:2]:
        lines = sim.files["MQTT_CNF.txt"].decode().split()
        assert (lines[5], lines[7], lines[-1]) == (sim.name, "hunter2", ids[sim.name])
    assert "hunter2" not in f"{rollout}{await plant.events()}{await plant.unit('a')}"
    assert (await plant.unit("a"))["pending"] == []
    await plant.call("PATCH", "/units/a", json={"parameters": {"id": "007"}})
    assert (await plant.unit("a"))["pending"] == [{"name": "id", "held": "one", "wanted": "007"}]


async def test_dry_run_says_when_the_compiler_now_builds_a_revision_differently(plant):
    def styled(style):
        rung = "F2:000 = (Idle OR F2:001) AND (Idle OR F2:001);"
        return small(logic=rung) | {"main.logic": f"STYLE {style}; CALL Work;".encode()}

    def as_a_later_compiler_reads_it(session):
        session.get_one(RevisionRow, 1).source = put_file(session, pack_source(styled("XMPS2000")))

    await plant.running("a", source=styled("LADDER"))
    await plant.fleet.store.write(as_a_later_compiler_reads_it)
    await plant.start()
    await plant.unit_with("a", state="in_sync", online=True)
    dry_run = await plant.start_rollout(dry_run=True)
    (entry,) = dry_run["deployments"]
    assert entry["changes"] == "the compiler's output has changed since the unit got its program"
    assert (entry["outcome"], entry["can_roll_back"]) == ("deploy", True)

    def change(rollout):
        (one,) = rollout["plan"]["changes"].values()
        return one["summary"].partition(",")[0], one["outputs"]

    told = ("the source is the same; the compiler's output has changed", None)
    assert change(dry_run) == told
    assert change(await plant.post("/units/a/restore", dry_run=True)) == ("the program is the same", [])
    rollout = await plant.roll_out()
    assert change(rollout) == told
    assert change(await plant.start_rollout(dry_run=True)) == ("the program is the same", [])
    assert change(await plant.post(f"/rollouts/{rollout['id']}/revert", dry_run=True)) == told


async def test_dry_run_says_where_a_project_goes_beyond_the_units_dialect(plant):
    await plant.add("a", dialect="srs")
    await plant.push(small(logic="Pressure = EXP(Pressure);"))
    (entry,) = (await plant.start_rollout(dry_run=True))["deployments"]
    assert (entry["outcome"], "has no instruction EXP" in entry["changes"]) == ("deploy", True)
