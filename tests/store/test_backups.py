"""Backup, restore, the move to PostgreSQL, and pruning."""

import asyncio
import gzip
import json
import os
import sqlite3
import stat
from contextlib import closing
from datetime import UTC, datetime, timedelta
from functools import partial

import pytest
from sqlalchemy import select, text
from sqlmodel import Session

from gateway.deployment.restored import settle_restored
from gateway.errors import Conflict, GatewayError, Invalid
from gateway.fleet.projects.images import load_image
from gateway.store.backups import keep_newest, take_backup
from gateway.store.copying import PASSING
from gateway.store.engine import open_engine, open_file
from gateway.store.pruning import prune
from gateway.store.restoring import move_to_postgres, restore_backup
from gateway.store.tables import metadata
from tests.parameters.lift import apply, lift, want
from tests.plant import states
from tests.programs import overflowing, small
from tests.store.make_fixture import FIXTURES
from tests.support import until, xmgw

pytestmark = pytest.mark.lengthy


@pytest.fixture
def backup(tmp_path):
    file = tmp_path / "backup.db"
    file.write_bytes(gzip.decompress(max(FIXTURES.glob("*.gz")).read_bytes()))
    return file


def everything(engine):
    tables = [table for table in metadata.sorted_tables if table.name not in PASSING]
    with engine.connect() as connection:
        rows = {one.name: connection.execute(select(one).order_by(*one.primary_key)).all() for one in tables}
    engine.dispose()
    return rows


def alter(file, *statements):
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        return [database.execute(statement).fetchall() for statement in statements][-1]


def restore(backup, url, folder, amend=lambda _session: None, force=False):
    engine = open_engine(url)
    try:
        return restore_backup(backup, engine, folder, amend, force)
    finally:
        engine.dispose()


async def test_unit_is_rolled_back_from_a_restored_copy(gateways, tmp_path):
    old, new = await gateways("old"), await gateways("new")
    (sim,) = await (await old.start()).running("press")
    baseline = sim.files
    await old.push(overflowing())
    waiting = await old.start_rollout(at=(datetime.now(UTC) + timedelta(days=1)).isoformat())

    taken = json.loads((await old.cli("backup", "--keep", 2, "--json")).stdout)
    await old.stop()
    (file,) = (old.data_dir / "backups").iterdir()
    assert taken["file"] == str(file) and stat.S_IMODE(file.stat().st_mode) == 0o600
    restored = await new.cli("restore", file)
    assert restored.returncode == 0 and f"rollout {waiting['id']} is paused" in restored.stderr
    assert stat.S_IMODE((new.data_dir / "gateway.db").stat().st_mode) == 0o600

    await new.start()
    await new.unit_with("press", state="in_sync", revision=1)
    assert (await new.get(f"/rollouts/{waiting['id']}"))["state"] == "paused" and not sim.history.touched
    await new.post(f"/rollouts/{waiting['id']}/cancel")
    assert states(await new.roll_out()) == {"press": "rolled_back"}
    assert sim.files == baseline and sim.running and any(not entry.held(baseline) for entry in sim.history)
    assert "data.restored" in [event.kind for event in await new.events()]

    remote = {"XMGW_URL": new.url, "XMGW_TOKEN": new.token}
    fetched = await asyncio.to_thread(xmgw, "backup", tmp_path / "far.db", env=remote)
    assert fetched.returncode == 0 and alter(tmp_path / "far.db", "SELECT count(*) FROM rollouts") == [(3,)]


async def test_installation_moves_to_postgresql_and_goes_on_there(plant, postgres):
    (sim,) = await plant.running("press")
    url, token = postgres.new_database(), plant.token
    await plant.stop()

    moved = await plant.cli("db", "move", url, "--json")

    assert moved.returncode == 0 and json.loads(moved.stdout)["rows"]["units"] == 1
    with pytest.raises(Conflict, match=r"was moved to PostgreSQL\. Set database_url"):
        await plant.start()
    await plant.start(database_url=url)
    await plant.unit_with("press", state="in_sync", revision=1)
    await plant.push(small(2))
    assert states(await plant.roll_out()) == {"press": "deployed"} and sim.read("W4:000") == 2
    assert plant.token == token and (await plant.get("/audit/verify"))["intact"]


def test_every_row_and_counter_survives_the_way_to_postgresql_and_back(backup, postgres, tmp_path):
    ((last_event,),) = alter(backup, "SELECT max(id) FROM events")
    alter(backup, f"DELETE FROM events WHERE id = {last_event}")
    url = postgres.new_database()

    restore(backup, url, tmp_path)
    take_backup(engine := open_engine(url), again := tmp_path / "again.db")

    assert stat.S_IMODE(again.stat().st_mode) == 0o600
    assert alter(again, "SELECT seq FROM sqlite_sequence WHERE name = 'events'") == [(last_event,)]
    with pytest.raises(Conflict, match="already has tables"):
        restore(backup, url, tmp_path, force=True)
    restore(backup, original := f"sqlite:///{tmp_path}/original.db", tmp_path)
    assert everything(open_engine(original)) == everything(engine) == everything(open_file(again))


def test_move_that_fails_leaves_both_databases_as_they_were(backup, postgres):
    alter(backup, "UPDATE units SET host = 'a' || char(0) || 'b'")
    before, engine = backup.read_bytes(), open_engine(postgres.new_database())

    with pytest.raises(GatewayError, match="the table units cannot be copied"):
        move_to_postgres(backup, engine, lambda _session: None)

    with engine.connect() as connection:
        assert not connection.execute(text("SELECT * FROM pg_tables WHERE schemaname = 'public'")).all()
    engine.dispose()
    assert backup.read_bytes() == before


def test_restore_takes_only_a_sound_backup_and_loses_nothing(backup, tmp_path):
    (folder := tmp_path / "data").mkdir()
    present, url, sound = folder / "gateway.db", f"sqlite:///{folder}/gateway.db", backup.read_bytes()
    present.write_bytes(b"what is there")
    (folder / "gateway.db-wal").write_bytes(b"its last commits")
    with pytest.raises(Conflict, match=r"already holds data\. Pass --force"):
        restore(backup, url, folder)
    holed = sound[:8192] + bytes(8192) + sound[16384:]
    for content in (b"", b"name,host\n" * 99, gzip.compress(sound), sound[: len(sound) // 2], holed):
        (bad := tmp_path / "bad.db").write_bytes(content)
        with pytest.raises(Invalid, match=r"bad\.db is (not a gateway's backup|damaged)"):
            restore(bad, url, folder, force=True)
    bad.write_bytes(sound)
    alter(bad, "UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(Conflict, match="from a newer release"):
        restore(bad, url, folder, force=True)
    assert sorted(file.name for file in folder.iterdir()) == ["gateway.db", "gateway.db-wal"]

    aside = restore(backup, url, folder, force=True)

    assert [file.read_bytes() for file in sorted(aside.parent.iterdir())] == [
        b"what is there",
        b"its last commits",
    ]
    assert alter(present, "SELECT count(*) FROM units") == [(2,)] and backup.read_bytes() == sound


@pytest.mark.parametrize("resolve", [False, True])
def test_restored_journal_cannot_resume_a_deployment_of_long_ago(backup, tmp_path, resolve):
    alter(
        backup,
        "UPDATE rollouts SET state = 'running' WHERE id = 4",
        "UPDATE deployments SET state = 'running', step = 'transfer' WHERE rollout_id = 4",
        "UPDATE unit_programs SET stranded = 'why' WHERE unit_id = 1",
    )
    told, file = [], tmp_path / "restored.db"

    def amend(session: Session):
        told.append(settle_restored(session, datetime.now(UTC), resolve_stranded=resolve))

    restore(backup, f"sqlite:///{file}", tmp_path, amend)

    assert (told[0].paused_rollouts, told[0].interrupted_units) == ([4], ["pump"])
    assert told[0].stranded_units == ([] if resolve else ["press"])
    assert alter(file, "SELECT state FROM deployments WHERE rollout_id = 4") == [("failed",)]
    assert alter(file, "SELECT count(stranded) FROM unit_programs") == [(0 if resolve else 1,)]


def test_damaged_database_gives_no_backup_and_abandoned_drafts_are_cleared_away(backup, tmp_path):
    (folder := tmp_path / "backups").mkdir()
    for name in (".xmgw-draft-abandoned", ".xmgw-draft-in-use"):
        (folder / name).mkdir()
    os.utime(folder / ".xmgw-draft-abandoned", (0, 0))
    sound = backup.read_bytes()
    backup.write_bytes(sound[:8192] + bytes(8192) + sound[16384:])

    with pytest.raises(GatewayError, match=r"damaged|malformed"):
        take_backup(open_file(backup), folder / "new.db")

    assert [file.name for file in folder.iterdir()] == [".xmgw-draft-in-use"]


def test_only_old_dated_backups_are_removed(tmp_path):
    dated = [tmp_path / f"gateway-{year}0101T000000.000Z.db" for year in (1970, 2025, 2026, 2027)]
    others = [tmp_path / "before-upgrade-from-0001.db", tmp_path / "gateway-mine.db"]
    for file in dated + others:
        file.touch()

    # The clock has fallen back to 1970.
    assert keep_newest(tmp_path, 2, made=dated[0]) == dated[1:3]
    assert set(tmp_path.iterdir()) == {dated[0], dated[3], *others}


async def test_pruning_never_removes_a_baseline(backup, database_url, stores, tmp_path):
    # Rollout 1 gave both units revision 1, 2 gave press revision 2, and 3 failed on pump.
    # Without its deployment, nothing but being a baseline protects pump's image.
    alter(backup, "UPDATE deployments SET image_id = NULL, previous_image_id = NULL WHERE rollout_id = 1")
    await asyncio.to_thread(restore, backup, database_url, tmp_path)
    store = await stores(database_url)

    async def column(query):
        return await store.read(lambda session: sorted(session.scalars(text(query))))

    images, files = await column("SELECT id FROM images"), await column("SELECT sha256 FROM files")
    assert await store.write(partial(prune, before=datetime(2020, 1, 1, tzinfo=UTC))) == 0
    assert await store.write(partial(prune, before=datetime(9000, 1, 1, tzinfo=UTC))) == 2

    assert await column("SELECT id FROM rollouts") == [2, 4]
    assert len(await column("SELECT id FROM images")) == len(images) - 1  # the one that failed
    assert set(await column("SELECT sha256 FROM files")) < set(files)
    baselines = await column("SELECT baseline_id FROM unit_programs")
    assert len([await store.read(partial(load_image, image_id=id)) for id in baselines]) == 2


async def test_gateway_prunes_by_itself(idle_plant, backup):
    alter(backup, "UPDATE rollouts SET ended_at = '2001-01-01 00:00:00.000000' WHERE ended_at IS NOT NULL")
    alter(backup, "DELETE FROM clocks")  # or the time since the fixture was made would count as a jump
    idle_plant.data_dir.mkdir()
    backup.rename(idle_plant.data_dir / "gateway.db")
    plant = await idle_plant.start(network={"allow": []}, database={"keep_rollouts": "365d"})

    async def pruned():
        return [rollout["id"] for rollout in await plant.get("/rollouts")] == [4, 2, 1]

    await until(pruned)


async def test_units_are_recognised_after_a_restore_whatever_became_of_their_set_points(gateways, tmp_path):
    old, new = await gateways("old", parameters={"online": True}), await gateways("new")
    sims = await (await old.start()).running("named", "plain", "written", source=lift("online"))
    assert (await old.cli("backup", file := tmp_path / "plant.db")).returncode == 0
    for sim in sims:
        await want(old, sim.name, stop_level="77")
    await apply(old)
    await want(old, "written", start_level="250")
    await apply(old)
    await old.stop()
    assert (await new.cli("restore", file)).returncode == 0
    await new.start()
    for sim in sims:
        await new.unit_with(sim.name, state="drifted")
        sim.history.clear()

    results = await new.post("/units/adopt", {"to": ["named"], "project": "small@1"})
    results += await new.post("/units/adopt", {"to": ["plain", "written"]})

    reason = "it holds small@1 with stop_level 77, unlike the registry"
    assert [(one["outcome"], one["reason"]) for one in results] == [("adopted", reason)] * 3
    for sim in sims:
        await new.unit_with(sim.name, pending=[{"name": "stop_level", "held": 77, "wanted": 60}])
    await new.unit_with(
        "written", value_drift=[{"name": "start_level", "held": 180, "wanted": 180, "live": 250}]
    )
    assert not any(sim.history.touched for sim in sims)
