"""Opening older and newer databases."""

import gzip
import shutil
import sqlite3
from contextlib import closing

import pytest
from sqlalchemy import inspect, text

from gateway.errors import Conflict, Unavailable
from gateway.fleet.sites.lease import Lease
from gateway.store import schema
from gateway.store.engine import open_engine, open_file
from gateway.store.schema import known_versions, migrate, version_of, version_of_file
from tests.plant import states
from tests.store.make_fixture import FIXTURES

LATEST = known_versions()[-1]


def test_this_format_has_its_fixture():
    assert (FIXTURES / f"format-{LATEST}.db.gz").exists(), "run python -m tests.store.make_fixture"


@pytest.mark.parametrize("fixture", sorted(FIXTURES.glob("*.gz")), ids=lambda path: path.name)
async def test_data_folder_of_each_release_opens_and_its_baselines_can_be_restored(idle_plant, fixture):
    plant = idle_plant
    plant.data_dir.mkdir()
    (plant.data_dir / "gateway.db").write_bytes(gzip.decompress(fixture.read_bytes()))
    # Contact nothing: the ports that its units had may be anybody's today.
    await plant.start(network={"allow": []})

    units = [(one["name"], one["note"], one["program"]["revision"]) for one in await plant.get("/units")]
    assert units == [("press", "Kühlung", 2), ("pump", "Kühlung", 1)]
    rollouts = [one["state"] for one in await plant.get("/rollouts")]
    assert rollouts == ["awaiting_approval", "halted", "succeeded", "succeeded"]
    assert (await plant.get("/audit/verify"))["intact"]

    sim = await plant.simulate("press")
    await plant.call("PATCH", "/units/press", json={"port": sim.port, "tftp_port": sim.tftp_port})
    await plant.call("PATCH", "/units/pump", json={"enabled": False})
    await plant.start(network={"allow": ["127.0.0.0/8"]})
    await plant.unit_with("press", state="blank")
    restored = await plant.settled(await plant.post("/units/press/restore", {"mode": "run", "soak": 0.1}))
    assert states(restored) == {"press": "deployed"} and sim.read("W4:000") == 2


def test_released_database_keeps_every_value_through_the_migrations(tmp_path):
    (file := tmp_path / "gateway.db").write_bytes(
        gzip.decompress((FIXTURES / "format-0001.db.gz").read_bytes())
    )
    with closing(sqlite3.connect(file)) as old:
        tables = [name for (name,) in old.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
        columns = {
            table: ", ".join(f'"{column[1]}"' for column in old.execute(f"PRAGMA table_info({table})"))
            for table in set(tables) - {"alembic_version", "sqlite_sequence"}
        }

    def content():
        with closing(sqlite3.connect(file)) as now:
            return {
                table: set(now.execute(f"SELECT {names} FROM {table}")) for table, names in columns.items()
            }

    before = content()
    migrate(engine := open_file(file))
    engine.dispose()

    assert version_of_file(file) == LATEST
    assert content() == before and len(before["rollouts"]) == 4


async def test_every_foreign_key_is_indexed(store):
    """Without an index, deleting one row reads the whole table that may refer to it."""
    with store.engine.connect() as connection:
        database, keys = inspect(connection), []
        for table in database.get_table_names():
            whole = [
                index["column_names"]
                for index in database.get_indexes(table)
                if not any(option.endswith("_where") for option in index.get("dialect_options", {}))
            ]
            leading = [
                names[:1] for names in (*whole, database.get_pk_constraint(table)["constrained_columns"])
            ]
            keys += [
                (table, key["constrained_columns"], key["constrained_columns"] in leading)
                for key in database.get_foreign_keys(table)
            ]
    assert keys and [key for key in keys if not key[2]] == []


@pytest.fixture
def next_release(tmp_path, monkeypatch):
    """Adds a migration with these statements."""
    folder = shutil.copytree(schema.MIGRATIONS, tmp_path / "migrations")
    monkeypatch.setattr(schema, "MIGRATIONS", folder)

    def add(*statements):
        lines = [
            "from alembic import op",
            "revision = '9000'",
            f"down_revision = {LATEST!r}",
            "def upgrade():",
        ]
        (folder / "versions" / "9000_next.py").write_text("\n".join(lines + [f"    {s}" for s in statements]))

    return add


async def test_migration_comes_after_a_backup_and_is_all_or_nothing(idle_plant, database_url, next_release):
    plant = await idle_plant.start(database_url=database_url)
    await plant.add("pump")
    await plant.stop()
    engine = plant.fleet.store.engine
    # On SQLite this makes the table anew, while others refer to it.
    change = "with op.batch_alter_table('units') as units: units.alter_column('host', nullable=True)"

    next_release(change, "op.execute('DROP TABLE no_such_table')")
    with pytest.raises(Unavailable, match=r"is unchanged: .*no_such_table"):
        await plant.start()
    with engine.connect() as connection:
        assert version_of(connection) == LATEST
        assert not {one["name"]: one["nullable"] for one in inspect(connection).get_columns("units")}["host"]
    engine.dispose()

    next_release(change)
    await plant.start()
    await plant.unit_with("pump", online=True)
    (backup,) = (plant.data_dir / "backups").iterdir()
    assert backup.name == f"before-upgrade-from-{LATEST}.db" and version_of_file(backup) == LATEST
    with closing(sqlite3.connect(backup)) as old:
        assert old.execute("SELECT name FROM units").fetchall() == [("pump",)]


async def test_shared_database_is_not_migrated_under_a_running_gateway(stores, postgres, next_release):
    store = await stores(postgres.new_database())
    lease = Lease(store, "north", 30)
    await lease.acquire()
    next_release("pass")

    with pytest.raises(Conflict, match=f"older gateways use it: {lease.holder}"):
        migrate(store.engine)

    await lease.release()
    migrate(store.engine)
    await store.write(lambda session: session.exec(text("UPDATE alembic_version SET version_num = '9999'")))
    with pytest.raises(Conflict, match="format 9999, from a newer release"):
        migrate(store.engine)


@pytest.mark.parametrize("left", ["closed", "as a backup", "by a crash"])
async def test_database_from_a_newer_release_is_refused_byte_for_byte_untouched(idle_plant, tmp_path, left):
    (newer := tmp_path / "newer").mkdir()
    with closing(sqlite3.connect(newer / "gateway.db", isolation_level=None)) as database:
        database.execute(f"PRAGMA journal_mode={'delete' if left == 'as a backup' else 'wal'}")
        database.execute("CREATE TABLE alembic_version AS SELECT '9999' AS version_num")
        if left != "by a crash":
            database.close()
        folder = shutil.copytree(newer, idle_plant.data_dir)

    def content():  # the -shm file is an index, which any reader rebuilds
        return {file.name: file.read_bytes() for file in folder.glob("*.db*") if file.suffix != ".db-shm"}

    before = content()
    with pytest.raises(Conflict, match="has format 9999, from a newer release, and was left untouched"):
        await idle_plant.start()

    assert content() == before and ("gateway.db-wal" in before) == (left == "by a crash")


def test_file_that_is_no_database_is_refused_and_kept(tmp_path):
    (file := tmp_path / "what? 100%.db").write_bytes(b"not a database" * 100)

    with pytest.raises(Unavailable, match=r"100%\.db cannot be opened: file is not a database"):
        migrate(open_engine(f"sqlite:///{file}"))

    assert file.read_bytes() == b"not a database" * 100
