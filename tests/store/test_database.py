"""The store, on SQLite and on PostgreSQL."""

import asyncio
import threading
from datetime import UTC, datetime, timedelta, timezone

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import text
from sqlmodel import select

from gateway.errors import Invalid, Unavailable
from gateway.fleet.sites.lease import Lease, LeaseLost
from gateway.store.changes import changed
from gateway.store.engine import for_writing
from gateway.store.files import Damaged, get_file, put_file
from gateway.store.tables import metadata
from gateway.store.tables.events import CursorRow, EventRow
from gateway.tasks import Tasks
from tests.support import until


def add(name, position=0):
    return lambda session: session.add(CursorRow(name=name, position=position))


async def names(store):
    return await store.read(lambda session: sorted(session.exec(select(CursorRow.name))))


def listen(store, topic):
    heard = []

    async def note(keys):
        heard.append(keys)

    store.changes.subscribe(topic, note)
    return heard


@pytest.fixture
async def tasks():
    yield (tasks := Tasks())
    await tasks.cancel()


async def test_migrations_give_the_declared_tables_and_values_come_back_as_they_went(store):
    with store.engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []

    time = datetime(2027, 3, 28, 2, 30, 0, 123456, timezone(timedelta(hours=2)))
    fields = {
        "site": "s",
        "kind": "k",
        "severity": "info",
        "message": "Kühlung 'a' %s :b",
        "data": {"n": 2**40},
    }
    await store.write(lambda session: session.add(EventRow(time=time, **fields)))
    row = await store.read(lambda session: session.exec(select(EventRow)).one())
    assert (row.time, row.time.tzinfo) == (time, UTC) and row.model_dump(include=set(fields)) == fields

    sha256 = await store.write(lambda session: put_file(session, bytes(range(256))))
    assert await store.read(lambda session: get_file(session, sha256)) == bytes(range(256))
    await store.write(lambda session: session.exec(text("UPDATE files SET content = substr(content, 2)")))
    with pytest.raises(Damaged):
        await store.read(lambda session: get_file(session, sha256))


async def test_faulty_work_loses_nothing_else_and_is_no_outage(store):
    heard = listen(store, "topic")

    def half_done(session):
        add("half")(session)
        changed(session, "topic", 1)
        session.flush()
        raise KeyError

    store.defer(add("before"))
    store.defer(half_done)
    store.defer(lambda session: session.exec(text("SELECT * FROM no_such_table")))
    store.defer(lambda session: changed(session, "topic"))
    store.defer(lambda session: changed(session, "topic", 2))
    store.defer(add("after"))
    with pytest.raises(KeyError):
        await store.write(half_done)
    for unfit in (add("big", 2**70), add("\ud800")):
        with pytest.raises(Invalid):
            await store.write(unfit)

    assert await names(store) == ["after", "before"] and store.trouble is None
    assert heard == [None]  # "anything", which one key must not narrow


async def test_writers_never_overlap_even_from_two_stores(store, stores, database_url):
    def count(session):
        session.get_one(CursorRow, "n").position += 1

    both = [store, await stores(database_url)]
    await store.write(add("n"))
    await asyncio.gather(*(one.write(count) for one in both * 15))

    assert await store.read(lambda session: session.get_one(CursorRow, "n").position) == 30


async def test_gateway_stops_deploying_once_a_newer_release_has_migrated_under_it(store):
    await store.write(lambda session: session.exec(text("UPDATE alembic_version SET version_num = '9999'")))

    await store.check()
    await store.check()

    assert store.trouble == "the database now has format 9999. Upgrade this gateway"


async def test_other_gateways_hear_of_a_change_and_catch_up_after_an_outage(stores, postgres, tasks):
    url = postgres.new_database()
    writer, other = await stores(url), await stores(url)
    heard = listen(other, "topic")
    tasks.start(other.run())
    await until(lambda: heard == [None])

    await writer.write(lambda session: changed(session, "topic", 7))
    await writer.write(lambda session: changed(session, "topic", *range(10**9, 10**9 + 2000)))
    await until(lambda: heard == [None, {7}, None])
    with pytest.raises(Invalid):
        await writer.write(add("a\0b"))

    await asyncio.to_thread(postgres.stop)
    other.defer(add("kept"))
    with pytest.raises(Unavailable, match="the database cannot be written"):
        await other.flush()
    await asyncio.to_thread(postgres.start)

    await until(lambda: len(heard) == 4 and not other.trouble)
    assert "kept" in await names(writer)


async def test_writer_that_froze_in_mid_statement_is_thrown_out(stores, postgres, tasks):
    url = postgres.new_database()
    frozen, store = await stores(url), await stores(url)
    tasks.start(store.run())
    with for_writing(frozen.engine).connect() as connection:
        connection.begin()
        # As in a batch of inserts: the server has run a statement, and waits for the rest.
        link = connection.connection.driver_connection.pgconn
        link.enter_pipeline_mode()
        link.send_query_params(b"SELECT 1", [])
        link.send_flush_request()
        link.flush()
        try:
            store.defer(add("through"))
            await until(lambda: names(store), 15)
        finally:
            connection.invalidate()


async def test_long_journal_entry_does_not_cost_the_site_and_a_lost_site_refuses_one(stores, postgres, tasks):
    url = postgres.new_database()
    store = await stores(url)
    first, second = Lease(store, "north", 2), Lease(await stores(url), "north", 2)
    await first.acquire()
    keeping, waiting = tasks.start(first.keep()), tasks.start(second.acquire())

    def longer_than_the_term(session):
        first.check_in(session)
        threading.Event().wait(2.2)

    await store.write(longer_than_the_term)
    assert first.held and not second.held

    keeping.cancel()
    await waiting
    assert second.held and not first.held
    with pytest.raises(LeaseLost):
        await store.write(first.check_in)
