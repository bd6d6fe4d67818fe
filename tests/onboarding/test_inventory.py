"""Import and export, and the edits that an inventory needs."""

import io
import json
import zipfile
from types import SimpleNamespace

import pytest
from openpyxl import Workbook, load_workbook

from gateway.clock import Clock
from gateway.errors import GatewayError
from gateway.fleet.actors import GATEWAY, Actor, Role
from gateway.fleet.fleet import Fleet
from gateway.onboarding.inventory import MAX_UNITS, export_units, import_units
from gateway.settings import Settings
from gateway.store.database import Store
from gateway.store.engine import open_engine
from gateway.store.schema import migrate

HEADER = ["name", "host", "model", "port", "label.line", "note"]
ROWS = [
    ["press-01", "127.0.0.11", "XM-14-DT", 1170, 3, "Süd"],
    ["press-02", "127.0.0.12", "xm17adt", None, 3, None],
]
CLEAN = """name,host,model,port,label.line,note
press-01,127.0.0.11,XM-14-DT,1170,3,Süd
press-02,127.0.0.12,xm17adt,,3,
"""
EXPECTED = [
    ("press-01", "127.0.0.11", "XM-14-DT", 1170, {"line": "3"}, "Süd"),
    ("press-02", "127.0.0.12", "XM-17-ADT", 1169, {"line": "3"}, ""),
]


@pytest.fixture(scope="module")
def empty_database(tmp_path_factory):
    settings = Settings(data_dir=tmp_path_factory.mktemp("empty"))
    engine = open_engine(settings.store_url)
    migrate(engine)
    engine.dispose()
    return settings.data_dir


@pytest.fixture
async def inventory(empty_database, tmp_path):
    """A registry that polls nothing."""
    for file in empty_database.iterdir():
        (tmp_path / file.name).write_bytes(file.read_bytes())
    settings = Settings(data_dir=tmp_path, network={"allow": ["127.0.0.0/8"]})
    store = Store(open_engine(settings.store_url))
    fleet = Fleet(settings, store, Clock())
    await fleet.load()

    async def take(data, actor=GATEWAY, **options):
        data = data.encode() if isinstance(data, str) else data
        return await import_units(fleet.units, data, "units.csv", actor, **options)

    def held():
        return [
            (u.name, u.config.host, u.config.model, u.config.port, u.config.labels, u.config.note)
            for u in fleet.units
        ]

    yield SimpleNamespace(take=take, held=held, fleet=fleet)
    await store.close()


def counts(result):
    return result["added"], result["changed"], result["unchanged"]


def workbook(*sheets, merge=None):
    book, packed = Workbook(), io.BytesIO()
    book.remove(book.active)
    for number, rows in enumerate(sheets, 1):
        sheet = book.create_sheet(f"Hall {number}")
        for row in rows:
            sheet.append(row)
        if merge:
            sheet.merge_cells(merge)
    book.save(packed)
    return packed.getvalue()


async def test_preview_stores_nothing_and_importing_twice_changes_nothing(inventory):
    assert counts(await inventory.take(CLEAN, dry_run=True)) == (2, 0, 0)
    assert inventory.held() == []

    assert counts(await inventory.take(CLEAN)) == (2, 0, 0)
    last_event = await inventory.fleet.events.last_id()
    assert counts(await inventory.take(CLEAN)) == (0, 0, 2)
    assert counts(await inventory.take(CLEAN.replace("label.line", "LABEL.LINE"))) == (0, 0, 2)
    assert await inventory.fleet.events.last_id() == last_event
    assert inventory.held() == EXPECTED


async def test_absent_column_keeps_a_value_and_an_empty_cell_clears_it(inventory):
    await inventory.take(CLEAN)

    result = await inventory.take("name,host,model,port,label.hall,Room\npress-01,127.0.0.11,XM14DT,,B,12\n")

    assert result["units"][0]["detail"] == "port from 1170 to 1169, label.hall from none to B"
    assert "'Room' was left out" in result["warnings"][0]
    assert inventory.held() == [(*EXPECTED[0][:3], 1169, {"line": "3", "hall": "B"}, "Süd"), EXPECTED[1]]


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.replace(",", ";").replace("\n", "\r\n").replace("1170", "1.170").encode("cp1252"),
        CLEAN.replace(",", "\t").replace("ü", "u\u0308").replace("1170", "1.17E+03").encode("utf-16"),
        ("Plant list\n\n" + CLEAN.replace("name,host", "Name,IP Address") + ",,,,,\n").encode("utf-8-sig"),
        CLEAN.replace("label.line", "labels")
        .replace(",3,", ",line=3,")
        .replace("127.0.0.11", "127.000.000.011"),
        workbook([["Read me"]], [["Plant list"], [], HEADER, *ROWS, [None] * 7 + ["a remark"]]),
        workbook([HEADER, *ROWS], merge="E2:E3"),
    ],
    ids=["german", "unicode text", "title", "labels cell", "second sheet", "merged"],
)
async def test_file_as_people_save_it_gives_the_same_units(inventory, data):
    await inventory.take(data)
    assert inventory.held() == EXPECTED


async def test_each_faulty_row_is_named_and_no_row_is_stored(inventory):
    rows = [
        ("ok,127.0.0.1,XM14DT,", None),
        ("bad name,127.0.0.2,XM14DT,", "is not a name"),
        ("b,127.0.0.300,XM14DT,", "not an IPv4 address"),
        ("c,127.0.0.4,S7-300,", "'S7-300' is not known"),
        ("d,127.0.0.5,XM14DT,70000", "port:"),
        ("ok,127.0.0.6,XM14DT,", "already on line 2"),
        ("e,127.0.0.1,XM14DT,", "ok already has that host and port"),
        ("f,,XM14DT,", "host: the cell is empty"),
        ("g,192.0.2.1,XM14DT,", "outside the networks"),
        ("h,127.0.0.9,XM14DT,1,2", "more cells than the header"),
    ]
    with pytest.raises(GatewayError, match="9 rows are faulty, so nothing was imported") as refusal:
        await inventory.take("\n".join(["name,host,model,port", *(row for row, _ in rows)]))

    for line, (error, (_, cause)) in enumerate(zip(refusal.value.errors, rows[1:], strict=True), 3):
        assert error["text"].startswith(f"units.csv:{line}: ") and cause in error["text"]
    assert inventory.held() == []


async def test_file_that_is_unclear_or_too_large_is_refused_with_the_cause(inventory):
    bomb = io.BytesIO()
    with zipfile.ZipFile(bomb, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(65 * 2**20))
    two_sheets = workbook([HEADER, ROWS[0]], [HEADER, ROWS[1]])
    for data, cause in [
        ("", "the file is empty"),
        ("name,host\na,b", "the column model is missing"),
        ("name,host,model,ip\n", "both give the host"),
        ("name,host,model,tftp prot\n", "Name it tftp_port"),
        ("name,host,model\n" + "a,b,c\n" * (MAX_UNITS + 1), "more than 20,000 units"),
        (two_sheets, "Choose one of Hall 1, Hall 2 with --sheet"),
        (workbook([HEADER, ["a", "127.0.0.1", "XM14DT", "=1169+1"]]), "D2 has never been computed"),
        (workbook([HEADER, ["a", "127.0.0.1", "XM14DT", None, "#REF!"]]), "E2 shows #REF!"),
        (two_sheets[:900], "damaged"),
        (bomb.getvalue(), "more than 64 MiB"),
    ]:
        with pytest.raises(GatewayError, match=cause):
            await inventory.take(data)

    await inventory.take(two_sheets, sheet="hall 2")
    assert inventory.held() == EXPECTED[1:]


async def test_limited_token_cannot_import_over_a_unit_that_it_cannot_see(inventory):
    await inventory.take(CLEAN)
    limited = Actor("hall-b", Role.ADMIN, "line=4")
    for row in ("press-01,127.0.0.20,XM14DT,4", "new,127.0.0.20,XM14DT,3"):
        with pytest.raises(GatewayError, match="1 row is faulty"):
            await inventory.take(f"name,host,model,label.line\n{row}", limited)
    assert inventory.held() == EXPECTED


@pytest.mark.parametrize("form", ["csv", "xlsx"])
async def test_export_holds_no_formula_and_imports_to_the_same_units(inventory, form):
    await inventory.take(CLEAN + "meter,127.0.0.13,MCP-4,,,#N/A\n")
    registry = inventory.fleet.units
    risky = {"note": '=HYPERLINK("x";"y")', "labels": {"a": "+1,b=2", "b": "@x", "c": "007"}}
    await registry.edit(registry.get("press-02"), {**risky, "dhcp": True, "poll_interval": 0.5}, GATEWAY)
    before = [vars(unit.config) for unit in registry]

    data = export_units(list(registry), form)

    if form == "xlsx":
        cells = [cell for row in load_workbook(io.BytesIO(data)).active for cell in row if cell.value]
        assert {cell.data_type for cell in cells} == {"s"}
    else:
        assert b"'=HYPERLINK" in data and b"'+1" in data and b"'@x" in data
    assert counts(await inventory.take(data)) == (0, 0, 3)
    for unit in list(registry):
        await registry.remove(unit, GATEWAY)
    await inventory.take(data)
    assert [vars(unit.config) for unit in registry] == before


async def test_imported_unit_is_polled_and_keeps_its_history_through_rename_disable_and_removal(
    plant, tmp_path
):
    sim, file = await plant.simulate("a"), tmp_path / "units.csv"
    file.write_text(f"name,host,model,port\na,{sim.host},XM14DT,{sim.port}\n")

    assert json.loads((await plant.cli("unit", "import", file, "--json")).stdout)["added"] == 1
    id = (await plant.unit_with("a", online=True))["id"]
    await plant.call("PATCH", "/units/a", json={"name": "b", "enabled": False})
    assert (
        (await plant.http.get("/inventory"))
        .text.splitlines()[1]
        .startswith(f"b,{sim.host},XM-14-DT,default,false")
    )
    assert "disabled" in (await plant.post("/units/b/run", status=409))["detail"]
    await plant.call("DELETE", "/units/b")

    kinds = [event.kind for event in await plant.events() if event.unit_id == id and event.actor]
    assert kinds == ["unit.added", "unit.renamed", "unit.removed"]
