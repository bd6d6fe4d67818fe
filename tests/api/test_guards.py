import asyncio

from gateway.api.http.bodies import JSON_BYTES, PUBLIC_BYTES, UPLOAD_BYTES
from gateway.api.http.connections import BoundedConnection
from tests.api.callers import MovedClock, anonymous, connection, status_of


def chunk(size):
    return b"%x\r\n%s\r\n" % (size, b" " * size)


async def test_body_is_asked_for_only_from_a_caller_with_the_role_and_within_the_cap(plant, monkeypatch):
    viewer = (await plant.post("/tokens", {"name": "ana", "role": "viewer"}))["token"]
    upload = "/projects/small/revisions"
    # The server says 100 Continue at the moment at which it starts to read.
    for path, size, token, status in [
        ("/units", 10, None, 401),
        ("/units", 10, "wrong", 401),
        ("/units", 10, viewer, 403),
        ("/units", JSON_BYTES, plant.token, 100),
        ("/units", JSON_BYTES + 1, plant.token, 413),
        (upload, 10, None, 401),
        (upload, UPLOAD_BYTES, plant.token, 100),
        (upload, UPLOAD_BYTES + 1, plant.token, 413),
        ("/session", PUBLIC_BYTES + 1, None, 413),
    ]:
        headers = (f"Content-Length: {size}", "Expect: 100-continue")
        assert await status_of(plant, path, *headers, token=token) == status, (path, size)

    chunked, endless = "Transfer-Encoding: chunked", chunk(JSON_BYTES // 4) * 4 + chunk(1)
    assert await status_of(plant, "/units", chunked, token=plant.token, body=endless) == 413
    assert await status_of(plant, "/units", chunked, body=chunk(1)) == 401
    monkeypatch.setattr("gateway.api.http.bodies._STALL", 0.05)
    assert await status_of(plant, "/units", chunked, token=plant.token, body=chunk(1)) == 408


async def test_json_that_nothing_can_store_is_refused_with_its_cause(plant):
    async def post(content, status, media_type="application/json"):
        return await plant.call(
            "POST", "/tokens", status, content=content, headers={"Content-Type": media_type}
        )

    for content, cause in [
        (b'{"name": "a",}', "line 1 column 1"),
        (b'{"name": "\xff"}', "UTF-8"),
        (rb'{"name": "\ud800"}', "surrogate"),
        (rb'{"name": "a\u0000"}', "control character"),
        (b'{"name": 1e999}', "NaN"),
        (b'{"name": %d}' % 2**64, "64 bits"),
        (b"[" * 100_000, "nested"),
        (b'{"name": "a", "role": "root"}', "role: Input should be 'viewer'"),
    ]:
        assert cause in (await post(content, 422))["detail"]
    assert "Content-Type" in (await post(b"{}", 415, "application/x-www-form-urlencoded"))["detail"]
    await post(r'{"name": "a", "role": "viewer", "selector": "\\u0000"}'.encode("utf-16"), 201)
    await plant.get("/units", 422, project="\0")
    at_odds = await plant.post("/rollouts", {"project": "a", "to": ["all"], "soak": 1, "settle": 2}, 422)
    assert at_odds["detail"].startswith("settle is longer")
    assert (await plant.get("/unit", 404))["detail"] == "there is no route GET /api/v1/unit. See /docs"


async def test_flood_of_failures_is_limited_and_counted_but_locks_nobody_out(idle_plant):
    plant, clock = idle_plant, MovedClock()
    plant.clock = clock
    await plant.start(http={"failed_attempts": 3})
    stranger = plant.client("wrong")
    forged = {"X-Forwarded-For": "127.0.0.9"}
    replies = [await anonymous(plant).post("/session", json={"token": "wrong"}) for _ in range(2)]
    replies += [await stranger.get("/units", headers=forged) for _ in range(30)]
    assert [reply.status_code for reply in replies] == [401] * 3 + [429] * 29
    assert replies[0].headers["WWW-Authenticate"] == "Bearer"
    assert 0 < int(replies[-1].headers["Retry-After"]) <= 60
    assert await plant.get("/units") == []
    assert (await anonymous(plant).post("/session", json={"token": plant.token})).status_code == 201

    clock.ahead = 60
    assert [(await stranger.get("/units")).status_code for _ in range(2)] == [401, 429]

    await plant.start(http={"trusted_proxies": ["127.0.0.1"]})
    summary, *listed = await plant.get("/audit", outcome="refused")
    assert len(listed) == 4
    assert summary["detail"] == "429: 30 more requests were refused and are not listed: 30 from 127.0.0.1"
    assert (await plant.call("GET", "/whoami", headers=forged))["origin"] == "127.0.0.9"


async def test_connection_that_never_finishes_its_headers_is_closed(plant, monkeypatch):
    async with connection(plant) as (reader, writer), asyncio.timeout(20):
        writer.write(b"GET /healthz HTTP/1.1\r\nX-Long: " + b"a" * 2**20)
        try:
            assert (await reader.readline()).startswith(b"HTTP/1.1 400")
        except ConnectionError:
            assert writer.is_closing()  # the reset overtook the reply

    monkeypatch.setattr(BoundedConnection, "patience", 0.05)
    async with connection(plant) as (reader, writer), asyncio.timeout(20):
        writer.write(b"GET /healthz HTTP/1.1\r\n")
        assert await reader.read() == b""
