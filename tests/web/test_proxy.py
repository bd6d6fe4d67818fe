"""The console, /docs and the command line behind nginx, set up as the manual prints it."""

import asyncio
import re
import subprocess

import httpx
import pytest
from playwright.async_api import expect

from compiler.readers.source import pack_source
from gateway.logins import login_code
from tests.access.provider import running_provider
from tests.api.operations import operations
from tests.programs import small
from tests.support import ROOT, clean_environment, free_port, program, until, xmgw
from tests.web.browser import button, page_of, usable

# The first never ends, the second would probe a port that is not this test's, and the rest need a sign-in.
NOT_RUN = {"follow_stream", "discover_units", "sign_in", "leave_for_provider", "return_from_provider"}


@pytest.fixture
def provider():
    with running_provider() as provider:
        yield provider


@pytest.fixture
async def plant(idle_plant, provider):
    http = {"trusted_proxies": ["127.0.0.1/32"]}
    return await idle_plant.start(http=http, oidc=provider.settings, forcing={"enabled": True})


@pytest.fixture
async def outside(plant, tmp_path):
    """The gateway's address through the proxy."""
    nginx, port = program("nginx", "/usr/sbin"), free_port()
    location = re.search(r"```nginx\n(.*?)```", (ROOT / "docs/guides/security.md").read_text(), re.S)[1]
    folders = "".join(f"{kind}_temp_path .;" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    (tmp_path / "nginx.conf").write_text(
        f"daemon off; master_process off; pid nginx.pid; events {{}} http {{ access_log off; {folders}"
        f"server {{ listen 127.0.0.1:{port}; {location.replace('http://127.0.0.1:8470', plant.url)} }} }}"
    )
    with subprocess.Popen([nginx, "-p", tmp_path, "-c", "nginx.conf", "-e", "stderr"]) as server:
        try:
            await until((tmp_path / "nginx.pid").exists)
            yield f"http://127.0.0.1:{port}/xmgw"
        finally:
            server.terminate()


async def test_addresses_bear_the_prefix_only_from_a_trusted_proxy(plant, outside):
    for name in "ab":
        await plant.post("/tokens", {"name": name, "role": "viewer"})
    first = await plant.http.get(f"{outside}/api/v1/tokens?limit=1")
    assert first.links["next"]["url"].startswith("/xmgw/api/v1/tokens?")
    assert (await plant.http.get(f"{outside}/openapi.json")).json()["servers"] == [{"url": "/xmgw"}]
    assert (await plant.post(f"{outside}/api/v1/session/links"))["url"].startswith(f"{outside}/#/sign-in/")
    env = {"XMGW_URL": f"{outside}/", "XMGW_TOKEN": plant.token}
    assert (await asyncio.to_thread(xmgw, "console", env=env)).stdout.startswith(f"{outside}/#/sign-in/")
    for wrong in ("//elsewhere", "/a;b", "/a/.."):
        await plant.call("GET", "/tokens", 400, headers={"X-Forwarded-Prefix": wrong})

    headers = {**plant.http.headers, "X-Forwarded-Prefix": "/xmgw"}
    transport = httpx.AsyncHTTPTransport(local_address="127.0.0.2", verify=False)
    async with httpx.AsyncClient(transport=transport, headers=headers, trust_env=False) as stranger:
        direct = await stranger.get(f"{plant.url}/api/v1/tokens?limit=1")
    assert direct.links["next"]["url"].startswith("/api/v1/tokens?")


@pytest.mark.lengthy
@pytest.mark.timeout(300)
async def test_person_signs_in_and_sends_requests_from_the_reference(
    plant, provider, outside, browser, tmp_path
):
    await plant.running("example", labels={"area": "east"})
    await plant.push(small(2), "example")
    provider.enrol("ana", "east", "staff")

    async def at_the_provider(route):
        """Its own page loads styles from the internet, so its form is sent for it."""
        async with httpx.AsyncClient(trust_env=False, verify=False) as http:
            back = await http.post(route.request.url, data={"sub": "ana"})
        await route.fulfill(status=302, headers={"Location": back.headers["location"]})

    async with page_of(browser, outside, provider.url, viewport={"width": 390, "height": 800}) as page:
        await page.route(f"{provider.url}/**", at_the_provider)
        await page.goto(f"{outside}/#/units/example")
        await button(page, "Sign in with your company account").wait_for()
        await usable(page, "sign-in")
        await button(page, "Sign in with your company account").press("Enter")
        await expect(button(page, "Force values")).to_be_visible()
        assert page.url == f"{outside}/#/units/example"
        assert [cookie["path"] for cookie in await page.context.cookies()] == ["/xmgw/api/v1"]
        await plant.call("PATCH", "/units/example", json={"note": "through the stream"})
        await expect(page.get_by_text("through the stream").first).to_be_visible()
        await button(page, "Work as viewer of the whole fleet").click()
        await expect(button(page, "Work as engineer of area=east")).to_be_visible()

        await page.goto(f"{outside}/#/login/{'a' * 64}")
        await page.get_by_label("The code in your terminal").fill(login_code("a" * 64))
        await usable(page, "login")
        await page.keyboard.press("Enter")
        await expect(page.get_by_text("It acts as ana until")).to_be_visible()

        await page.goto(f"{outside}/docs")
        stop = page.locator("#stop_unit")
        await stop.locator("summary").first.click()
        for token, status in [("", "403"), (plant.token, "200")]:
            await page.get_by_label("Token for requests").fill(token)
            await button(stop, "Send").click()
            await button(page, "Send POST").click()
            await expect(stop.get_by_role("status")).to_contain_text(status)
        await expect(stop.locator("pre.reply")).to_contain_text('"mode": "stop"')
        await page.get_by_label("Find a route").fill("/stop")
        await stop.locator("summary").first.click()
        await usable(page, "docs")

        await page.get_by_label("Find a route").fill("")
        await page.locator(".operation").evaluate_all("(all) => all.forEach((one) => (one.open = true))")
        await expect(page.locator("pre.command")).to_have_count(len(operations()))
        commands = await page.locator("pre.command").evaluate_all(
            "(all) => Object.fromEntries(all.map((one) => [one.closest('.operation').id, one.textContent]))"
        )

    (tmp_path / "project.zip").write_bytes(pack_source(small(3)))
    (tmp_path / ".curlrc").write_text('silent\nnoproxy = "*"\nwrite-out = "\\n%{http_code}"\n')
    env = clean_environment(XMGW_TOKEN=plant.token, CURL_HOME=str(tmp_path))
    program("curl")
    faults = {}
    for one in sorted(
        operations(), key=lambda one: (one.method != "GET", one.method == "DELETE", "reset" in one.name)
    ):
        if one.name not in NOT_RUN:
            options = {
                "env": env,
                "cwd": tmp_path,
                "capture_output": True,
                "text": True,
                "errors": "replace",
                "timeout": 60,
            }
            ran = await asyncio.to_thread(subprocess.run, ["sh", "-c", commands[one.name]], **options)
            # These are about what this gateway holds just now. Any other refusal is about the request.
            if not re.search(r"\n(2..|404|409)$|has no parameter", ran.stdout) or re.search(
                "there is no route [A-Z]+ /|\0", ran.stdout
            ):
                faults[one.name] = ran.stderr + ran.stdout[-300:]
    assert not faults, "\n".join(map(str, faults.items()))
