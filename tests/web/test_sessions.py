import json
from datetime import timedelta

import httpx

from gateway.clock import Clock
from gateway.fleet.actors import GATEWAY, Role


class MovableClock(Clock):
    ahead = timedelta()

    def now(self):
        return super().now() + self.ahead


def visitor(plant):
    http = httpx.AsyncClient(base_url=f"{plant.url}/api/v1", verify=False, trust_env=False)
    plant.stack.push_async_callback(http.aclose)
    return http


def code_of(link):
    return {"link": link["url"].rpartition("/")[2]}


async def test_cookie_stands_for_its_token_and_changes_need_the_csrf_header(plant):
    _, token = await plant.services.tokens.create("ana", Role.OPERATOR, GATEWAY)
    http, window = visitor(plant), {"window": "sat 22:00-23:00 UTC"}
    assert (await http.get("/session")).json() is None
    assert (await http.post("/session", json={"token": "mistyped"})).status_code == 401

    opened = await http.post("/session", json={"token": f" {token}\n"})
    cookie, csrf = opened.headers["set-cookie"], {"X-CSRF-Token": opened.json()["csrf"]}
    assert "HttpOnly" in cookie and "SameSite=strict" in cookie and token not in cookie
    assert (await http.get("/tokens")).status_code == 403  # an operator's rights, and no more
    for headers in ({}, {"X-CSRF-Token": "stale"}, {**csrf, "Sec-Fetch-Site": "same-site"}):
        assert (await http.post("/windows", json=window, headers=headers)).status_code == 403
    assert await plant.get("/windows") == []
    assert (await http.post("/windows", json=window, headers=csrf)).status_code == 201
    assert (await http.post("/session/links", headers=csrf)).status_code == 403

    await plant.start()
    assert (await http.get("/session")).json()["name"] == "ana"
    kept = dict(http.cookies)
    assert (await http.delete("/session", headers=csrf)).status_code == 204
    assert not http.cookies
    http.cookies = kept
    assert (await http.get("/units")).status_code == 401

    http = visitor(plant)
    await http.post("/session", json={"token": token})
    assert (await http.get("/units")).status_code == 200
    await plant.services.tokens.revoke("ana", GATEWAY)
    assert (await http.get("/units")).status_code == 401
    assert (await http.get("/session")).json() is None


async def test_link_works_once_and_links_and_sessions_expire(idle_plant):
    clock = idle_plant.clock = MovableClock()
    plant = await idle_plant.start()
    http = visitor(plant)
    printed = json.loads((await plant.cli("console", "--json")).stdout)
    assert printed["url"].startswith(f"{plant.url}/#/sign-in/")
    assert (await http.post("/session", json=code_of(printed))).json()["role"] == "admin"
    again = await visitor(plant).post("/session", json=code_of(printed))
    assert again.status_code == 401 and "xmgw console" in again.json()["detail"]

    late, other = code_of(await plant.post("/session/links")), visitor(plant)
    other.cookies = dict.fromkeys(http.cookies, late["link"])
    assert (await other.get("/units")).status_code == 401  # a link's code is no cookie
    clock.ahead = timedelta(minutes=16)
    assert (await other.post("/session", json=late)).status_code == 401
    assert (await http.get("/units")).status_code == 200
    clock.ahead = timedelta(hours=13)
    assert (await http.get("/units")).status_code == 401


async def test_pages_carry_a_strict_policy_and_are_revalidated(plant):
    http = visitor(plant)
    for route in ("/", "/docs", "/static/js/main.js"):
        response = await http.get(plant.url + route)
        policy = response.headers["content-security-policy"]
        assert "default-src 'none'" in policy and "unsafe" not in policy
        unchanged = await http.get(plant.url + route, headers={"If-None-Match": response.headers["etag"]})
        assert unchanged.status_code == 304
