"""After a restore, no id is used again."""

import asyncio
import gzip
from datetime import UTC, datetime, timedelta

from sqlmodel import Session

from gateway.monitoring.pruning import prune
from gateway.store.backups import take_backup
from gateway.store.engine import for_writing, open_file
from gateway.store.ids import continue_after, next_number, skip_seen_ids
from gateway.store.schema import migrate
from tests.programs import small
from tests.store.make_fixture import FIXTURES
from tests.support import until, xmgw


async def hand_out(plant, mark):
    """One new id of each kind."""
    await plant.add(unit := f"blank{mark}")
    revision = (await plant.push(small(mark)))["revision"]
    rollout = await plant.start_rollout(f"small@{revision}", to=[unit], approval="start")
    window = {"target": unit, "window": "sat 22:00-04:00 Europe/Berlin"}
    return {
        "revision": revision,
        "revision of a project that the backup lacks": (await plant.push(small(mark), "new"))["revision"],
        "rollout": rollout["id"],
        "event": (await plant.get("/events", unit=unit))[-1]["id"],
        "alarm": (await until(lambda: plant.get("/alarms", target=unit)))[0]["id"],
        "window": (await plant.post("/windows", window))["id"],
    }


async def test_ids_go_on_past_all_that_were_seen_when_an_empty_box_is_restored(
    gateways, database_url, tmp_path
):
    old, new = await (await gateways("old")).start(), await gateways("new")
    await old.push(small())
    take_backup(old.fleet.store.engine, backup := tmp_path / "backup.db")
    seen, last_seen = await hand_out(old, 2), await old.fleet.events.last_id()
    await old.stop()

    target = {"XMGW_DATA_DIR": str(new.data_dir), "XMGW_DATABASE_URL": database_url}
    assert (await asyncio.to_thread(xmgw, "restore", backup, env=target)).returncode == 0
    await new.start(database_url=database_url)
    await until(lambda: new.fleet.connections.active)
    after = await hand_out(new, 3)

    assert [kind for kind in seen if after[kind] <= seen[kind]] == []
    assert (await new.get("/events", kind="data.restored"))[0]["id"] > last_seen
    await new.get("/projects/small/revisions/2", 404)
    await new.post(f"/alarms/{after['alarm']}/acknowledge")
    await prune(new.fleet)  # the gap does not count towards the limit of size
    assert (await new.events())[0].id == 1


def test_later_restore_of_the_same_backup_skips_further_even_with_a_wrong_clock(tmp_path):
    def next_revision(name, now, former=None):
        (file := tmp_path / name).write_bytes(gzip.decompress((FIXTURES / "format-0001.db.gz").read_bytes()))
        migrate(engine := open_file(file))
        with Session(for_writing(engine)) as session:
            if former:
                continue_after(session, tmp_path / former)
            skip_seen_ids(session, now)
            number = next_number(session, "revisions", 3)
            session.commit()
        engine.dispose()
        return number

    day = datetime(2027, 6, 1, tzinfo=UTC)
    first = next_revision("first", day)
    assert next_revision("second", day + timedelta(minutes=1)) == first + 60
    behind = next_revision("behind", datetime(1970, 1, 1, tzinfo=UTC))
    assert behind > first
    assert next_revision("in place", day, former="behind") > behind
