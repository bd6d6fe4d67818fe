import asyncio
import csv
import json
import sqlite3
from contextlib import closing
from datetime import timedelta

from tests.api.callers import MovedClock, anonymous, caller
from tests.support import until, xmgw


async def test_token_works_until_it_expires_or_is_revoked_and_is_stored_nowhere(idle_plant):
    plant, clock = idle_plant, MovedClock()
    plant.clock = clock
    await plant.start()
    soon = (clock.now() + timedelta(hours=1)).isoformat()
    made = await plant.post(
        "/tokens", {"name": "ana", "role": "viewer", "selector": "all", "expires_at": soon}
    )
    ana = plant.client(made["token"])
    ci = await caller(plant, "ci", "operator", selector=" line=1 ")
    assert (await ana.get("/whoami")).json().items() >= {
        "name": "ana",
        "role": "viewer",
        "selector": None,
        "origin": "127.0.0.1",
    }.items()
    await plant.post("/tokens", {"name": "ana", "role": "admin"}, 409)
    for wrong in ({"selector": ""}, {"expires_at": "2001-01-01T00:00Z"}, {"expires_at": "2099-01-01T00:00"}):
        await plant.post("/tokens", {"name": "other", "role": "viewer", **wrong}, 422)

    clock.ahead = 3601
    assert (await ana.get("/units")).json()["detail"] == "the token ana has expired"
    assert (await ci.get("/units")).status_code == 200
    await plant.call("DELETE", "/tokens/ci", 204)
    assert (await ci.get("/units")).json()["detail"] == "the token ci was revoked"
    await plant.call("DELETE", f"/tokens/{made['token']}", 404)  # pasted in place of its name
    await caller(plant, "ci", "viewer")

    await plant.start()
    tokens = await plant.get("/tokens", revoked=True)
    assert [(t["name"], t["state"], t["selector"], bool(t["used_at"])) for t in tokens] == [
        ("admin", "valid", None, True),
        ("ana", "expired", None, True),
        ("ci", "revoked", "line=1", True),
        ("ci", "valid", None, False),
    ]
    await plant.stop()
    for file in plant.data_dir.glob("gateway.db*"):
        assert made["token"].encode() not in file.read_bytes()
        assert plant.token.encode() not in file.read_bytes()


async def test_owner_who_revoked_the_last_admin_token_gets_back_in(plant):
    file = plant.data_dir / "admin.token"
    await plant.call("DELETE", "/tokens/admin", 204)
    await plant.start()
    await plant.get("/units", 401)
    refused = await plant.cli("token", "whoami")
    assert refused.returncode == 1
    assert f"delete {file} and reload" in refused.stderr

    file.unlink()
    plant.fleet.signals.settings.send()
    await until(file.exists)
    assert file.stat().st_mode & 0o777 == 0o600
    assert (await plant.client(file.read_text().strip()).get("/tokens")).status_code == 200

    file.unlink()  # lost, and not revoked
    await plant.start()
    assert (await plant.get("/whoami"))["name"].startswith("admin-")


async def test_audit_log_has_each_change_and_refusal_once_with_who_what_and_from_where(plant, monkeypatch):
    viewer = await caller(plant, "ana", "viewer")
    await anonymous(plant).get("/units", params={"token": "hunter2"})
    await viewer.delete("/units/press-1")
    await viewer.get("/units/press-1")  # a read that finds nothing is no refusal
    await plant.post("/tokens", {"name": "ana", "role": "viewer"}, 409)
    monkeypatch.setattr(plant.services.tokens, "revoke", None)
    crashed = await plant.client(plant.token).delete("/tokens/ana")
    assert (crashed.status_code, crashed.headers["content-type"]) == (500, "application/problem+json")

    entries = (await plant.get("/audit"))[::-1]
    assert [(e["actor"], e["origin"], e["action"], e["target"], e["outcome"]) for e in entries] == [
        ("(gateway)", "local", "token.created", "admin", "done"),
        ("admin", "127.0.0.1", "token.created", "ana", "done"),
        ("(anonymous)", "127.0.0.1", "request.list_units", "GET /api/v1/units", "refused"),
        ("ana", "127.0.0.1", "request.remove_unit", "DELETE /api/v1/units/press-1", "refused"),
        ("admin", "127.0.0.1", "request.create_token", "POST /api/v1/tokens", "refused"),
        ("admin", "127.0.0.1", "request.revoke_token", "DELETE /api/v1/tokens/ana", "failed"),
    ]
    assert entries[3]["detail"] == "403: this needs the admin role, and the token ana has viewer"

    async def ids(**wanted):
        return [entry["id"] for entry in await plant.get("/audit", **wanted)]

    assert await ids(actor="admin", outcome="refused") == [5]
    assert await ids(action="token.") == [2, 1]
    assert await ids(action="%") == []
    assert await ids(since=entries[1]["time"], until=entries[3]["time"]) == [3, 2]
    first = await plant.http.get("/audit", params={"limit": 4})
    await anonymous(plant).get("/units")
    rest = await plant.http.get(plant.url + first.links["next"]["url"])
    assert [entry["id"] for entry in first.json() + rest.json()] == [6, 5, 4, 3, 2, 1]
    assert not rest.links


async def test_commands_make_tokens_and_find_a_log_that_was_changed_or_cut_short(
    plant, tmp_path, monkeypatch
):
    monkeypatch.setattr("gateway.fleet.audit._BATCH", 2)
    made = await plant.cli("token", "create", "ana", "--selector", "=1", "--expires", "90d")
    assert made.returncode == 1
    made = await plant.cli("token", "create", "ana", "--selector", "line=1", "--expires", "90d")
    assert "matches no unit" in made.stderr
    assert (await plant.client(made.stdout.strip()).get("/whoami")).json()["role"] == "viewer"
    assert "line=1" in (await plant.cli("token", "list")).stdout
    assert (await plant.cli("token", "revoke", "ana")).returncode == 0
    await plant.call("DELETE", "/tokens/%E2%82%AC%00", 404)
    assert "token.revoked" in (await plant.cli("audit", "list", "--target", "ana")).stdout

    verdict = await plant.get("/audit/verify")
    assert (verdict["intact"], verdict["entries"]) == (True, 5)
    export = tmp_path / "audit.jsonl"
    await plant.cli("audit", "export", "--out", export)
    export.write_text(export.read_text(), "utf-16", newline="\r\n")
    assert json.loads((await asyncio.to_thread(xmgw, "audit", "verify", export, "--json")).stdout) == verdict
    table = await plant.http.get("/audit/export", params={"format": "csv"})
    assert [row["hash"] for row in csv.DictReader(table.text.splitlines())][4:] == [verdict["head"]]

    def tamper(statement):
        with closing(sqlite3.connect(plant.data_dir / "gateway.db")) as database, database:
            database.execute(statement)

    tamper("DELETE FROM audit WHERE id = 5")
    assert (await plant.get("/audit/verify"))["intact"]
    cut = await plant.cli("audit", "verify", "--expect", verdict["head"])
    assert (cut.returncode, "cut short" in cut.stderr) == (1, True)
    tamper("UPDATE audit SET actor = 'ana' WHERE id = 3")
    assert (await plant.get("/audit/verify"))["problem"].startswith("entry 3 was changed")
