import asyncio
import json
import re
import subprocess
import time

import pytest
from joserfc.jwk import ECKey

from gateway.access.groups import grants_of
from gateway.errors import Invalid
from gateway.settings import load_settings
from gateway.settings.oidc import Group
from tests.access.provider import GROUPS, running_provider
from tests.api.callers import MovedClock, anonymous, caller
from tests.api.operations import WINDOW
from tests.postgres import database_url, postgres  # noqa: F401
from tests.support import XMGW, clean_environment, xmgw

pytestmark = pytest.mark.lengthy


@pytest.fixture
def provider():
    with running_provider() as provider:
        yield provider


@pytest.fixture
async def plant(idle_plant, provider):
    idle_plant.clock = MovedClock()
    return await idle_plant.start(oidc=provider.settings, http={"failed_attempts": 100})


async def signed_in(plant, provider, name, *groups, **wishes):
    provider.enrol(name, *groups)
    browser = anonymous(plant)
    reply = await provider.sign_in(browser, name, **wishes)
    assert reply.status_code == 201, reply.text
    return browser


@pytest.mark.parametrize(
    ("groups", "grants"),
    [
        (["canteen"], []),
        (["staff", "shift", "leads"], [(None, ("operator", "auditor"))]),
        (["staff", "east"], [("area=east", ("engineer",)), (None, ("viewer",))]),
        (["east", "it"], [(None, ("admin",))]),
    ],
)
def test_a_role_stays_within_the_selector_that_it_came_with(groups, grants):
    assert [*grants_of([Group(**one) for one in GROUPS], groups).items()] == grants


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ('issuer = "http://login.example.com"', "Only loopback may use http"),
        ('issuer = "https://login.example.com"', "set both issuer and client_id"),
        ('issuer = "https://login.example.com"\nclient_id = "a"', "nobody could sign in"),
        ('groups = [{name = "a", roles = ["root"]}]', r"oidc.groups.0.roles.0: Input should be 'viewer'"),
        ('groups = [{name = "a", roles = ["viewer"], selector = "a=1,b"}]', "labels like area=east"),
    ],
)
def test_wrong_settings_name_their_cause(tmp_path, lines, cause):
    (file := tmp_path / "gateway.toml").write_text(f"[oidc]\n{lines}\n")
    with pytest.raises(Invalid, match=cause):
        load_settings(file)


async def test_only_a_sound_id_token_for_this_browser_signs_in(plant, provider):
    provider.enrol("ana", "shift")
    browser = anonymous(plant)
    for changes, cause in [
        ({"iss": "http://127.0.0.1:1"}, "'iss'"),
        ({"aud": ["another"], "azp": "xmgw"}, "'aud'"),
        ({"aud": ["xmgw", "another"], "azp": "another"}, "'azp'"),
        ({"nonce": "another"}, "'nonce'"),
        ({"nonce": None}, "'nonce'"),
        ({"exp": int(time.time()) - 120}, "has expired"),
        ({"exp": None}, "'exp'"),
    ]:
        provider.changes = changes
        reply = await provider.sign_in(browser, "ana")
        assert (reply.status_code, cause in reply.json()["detail"]) == (401, True), reply.text
    sound, provider.key, provider.changes = provider.key, ECKey.generate_key(), {}
    assert "bad_signature" in (await provider.sign_in(browser, "ana")).text
    assert await plant.get("/people") == []
    assert len(await plant.get("/audit", action="request.return_from_provider")) == 8

    provider.key, provider.changes = sound, {"groups": None}  # they are then asked for
    answer = await provider.authorize(browser, "ana")
    for http, sent in [(anonymous(plant), answer), (browser, answer | {"state": "another"})]:
        assert "not begun in this browser" in (await http.post("/session/provider/return", json=sent)).text
    assert (await browser.post("/session/provider/return", json=answer)).json()["roles"] == ["operator"]
    assert (await browser.post("/session/provider/return", json=answer)).status_code == 401


async def test_groups_give_roles_for_a_while_and_tokens_outlive_the_provider(plant, provider):
    async def rights(http):
        reply = (await http.get("/whoami")).json()
        return reply.get("detail") or (reply["name"], reply["roles"], reply["selector"])

    east = await signed_in(plant, provider, "ana", "east", "staff")
    everywhere = await signed_in(plant, provider, "ana", "east", "staff", selector="all")
    assert await rights(east) == ("ana", ["engineer"], "area=east")
    assert await rights(everywhere) == ("ana", ["viewer"], None)
    assert "Choose area=east or all" in (await provider.sign_in(anonymous(plant), "ana", selector="a*")).text
    provider.enrol("guest", "canteen")
    assert "in no group that has a role" in (await provider.sign_in(anonymous(plant), "guest")).text

    provider.enrol("ana", "staff", preferred_username="ana.married")
    assert (await provider.sign_in(anonymous(plant), "ana")).json()["name"] == "ana"
    assert await rights(east) == ("ana", ["viewer"], "area=east")
    provider.enrol("namesake", "it", preferred_username="Ana")
    assert "another account" in (await provider.sign_in(anonymous(plant), "namesake")).text
    await plant.post("/people/ana/allow", {"new_account": True})
    assert (await east.get("/whoami")).status_code == 401
    assert (await provider.sign_in(everywhere, "namesake")).json()["name"] == "ana"

    provider.stop()
    refusal = await anonymous(plant).post("/session/provider")
    assert (refusal.status_code, "Tokens still work" in refusal.text) == (502, True)
    assert (await everywhere.get("/units")).is_success
    await plant.start()
    assert [token["name"] for token in await plant.get("/tokens")] == ["admin"]
    assert await rights(everywhere) == ("ana", ["admin"], None)
    plant.clock.ahead = 8 * 3600 + 1
    assert await rights(everywhere) == "the sign-in of ana has expired"


async def test_revoking_lists_what_goes_on_and_a_person_is_one_whichever_token_they_use(
    idle_plant,
    provider,
    database_url,  # noqa: F811
):
    plant = await idle_plant.start(oidc=provider.settings, database_url=database_url)
    await plant.running("press")
    ana = await signed_in(plant, provider, "ana", "it")
    made = (await ana.post("/tokens", json={"name": "script", "roles": ["publisher", "operator"]})).json()
    assert (made["person"], made["roles"]) == ("ana", ["operator"])
    script, ben = plant.client(made["token"]), await caller(plant, "laptop", "approver", person="ben")
    rollout = {"project": "small", "to": ["press"], "second_person": True, "at": "2099-01-01T00:00Z"}
    id = (await script.post("/rollouts", json=rollout)).json()["id"]
    await ana.post(
        "/schedules", json={"name": "weekly", "project": "small", "to": ["press"], "window": WINDOW}
    )
    assert (await ana.post(f"/rollouts/{id}/approve")).status_code == 403
    assert (await ben.post(f"/rollouts/{id}/approve")).is_success

    assert f"rollout {id} (approved), scheduled" in (await plant.cli("token", "revoke", "laptop")).stdout
    assert json.loads((await plant.cli("person", "revoke", "Ana", "--json")).stdout) == {
        "name": "ana",
        "state": "revoked",
        "tokens": ["script"],
        "rollouts": [{"id": id, "state": "scheduled", "made": True, "approved": False}],
        "schedules": [{"name": "weekly", "project": "small", "paused": False}],
    }
    assert [(await http.get("/units")).status_code for http in (ana, script, ben)] == [401] * 3
    assert (
        f"rollout {id}, schedule weekly" in (await plant.get("/audit", action="person.revoked"))[0]["detail"]
    )
    assert "ana is revoked" in (await provider.sign_in(anonymous(plant), "ana")).text
    await plant.post("/tokens", {"name": "again", "role": "viewer", "person": "ana"}, 403)
    await plant.post("/people/ana/allow")
    assert (await provider.sign_in(anonymous(plant), "ana")).status_code == 201
    assert (await script.get("/units")).status_code == 401
    assert re.search(r"ana +allowed +admin of all +1 ", (await plant.cli("person", "list")).stdout)


async def test_publisher_plans_but_starts_nothing_and_roles_add_up(plant):
    await plant.running("press")
    both = await caller(plant, "build", "publisher", roles=["auditor"])
    rollout = {"project": "small", "to": ["press"]}

    assert (await both.post("/rollouts", json=rollout | {"dry_run": True})).status_code == 200
    assert (await both.get("/audit")).status_code == 200
    refusal = (await both.post("/rollouts", json=rollout)).json()["detail"]
    assert refusal.endswith("needs the operator role, and the token build has publisher and auditor")


async def test_login_gives_the_command_line_a_token_of_the_same_person(plant, provider, tmp_path):
    env = {"XDG_CONFIG_HOME": str(tmp_path)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "env": clean_environment(**env)}
    provider.enrol("ana", "shift")
    login = await asyncio.create_subprocess_exec(*XMGW, "login", plant.url, **pipes)
    try:
        told = (await login.stderr.readline() + await login.stderr.readline()).decode()
        sha256, code = re.search(r"#/login/(\w+)\s+and type the code (\S+)\.", told).groups()
        browser = anonymous(plant)
        wrong = await browser.post("/session/provider", json={"login": sha256, "login_code": "BBBB-BBBB"})
        assert wrong.status_code == 422
        assert (await provider.sign_in(browser, "ana", login=sha256, login_code=code.lower())).is_success
        assert b"signed in as ana: operator of the whole fleet" in (await login.communicate())[0]
    finally:
        if login.returncode is None:
            login.kill()
            await login.communicate()
    file = tmp_path / "xm-gateway/logins.json"
    assert file.stat().st_mode & 0o777 == 0o600
    token = plant.client(json.loads(file.read_text())[plant.url])

    plant.clock.ahead = 8 * 3600 + 1
    expired = await asyncio.to_thread(xmgw, "unit", "list", env=env)
    assert "the sign-in of ana has expired. Run `xmgw login` again" in expired.stderr
    plant.clock.ahead = 0
    assert (await token.get("/whoami")).json()["person"] == "ana"
    await asyncio.to_thread(xmgw, "logout", env=env)
    assert "the token is not known" in (await token.get("/whoami")).text
