import re

from fastapi.routing import APIRoute

from gateway.api.app import create_app
from gateway.fleet.permissions import HOLDERS, Permission, Role
from gateway.web import install_console
from tests.api.callers import anonymous, caller
from tests.api.operations import operations
from tests.support import ROOT

PUBLIC = {"healthz", "readyz", "sign_in", "show_session", "sign_out"}
PUBLIC |= {"show_provider", "leave_for_provider", "return_from_provider", "show_login"}
CHANGE_NOTHING = {"export_selection", "diff_source", "create_link"}


def test_every_route_declares_a_permission_and_only_those_that_change_nothing_are_for_readers():
    assert len({one.name for one in operations()}) == len(operations())
    assert {one.name for one in operations() if one.permission not in tuple(Permission)} == PUBLIC
    assert {
        one.name for one in operations() if one.method != "GET" and {"viewer", "auditor"} & {*one.roles}
    } == CHANGE_NOTHING
    assert all("auditor" in one.roles for one in operations() if one.method == "GET" and one.roles)


def test_manual_has_the_table_of_permissions():
    rows = re.findall(
        r"^\| `(\w+)` \|[^|]+\|([^|]+)\|$", (ROOT / "docs/guides/security.md").read_text(), re.M
    )
    documented = {
        name: set(Role) if "every role" in cell else {*re.findall(r"\w+", cell)} for name, cell in rows
    }
    assert documented == {permission: set(roles) for permission, roles in HOLDERS.items()}


def test_manual_lists_every_route_under_its_permission():
    documented = set()
    for permission, cell in re.findall(
        r"^\| `(\w+)` \|([^|]*)\|$", (ROOT / "docs/reference/api.md").read_text(), re.M
    ):
        for methods, path in re.findall(r"`([A-Z, ]+) (/[^`]+)`", cell):
            documented |= {(method, path, permission) for method in methods.split(", ")}
    assert documented == {
        (one.method, one.path.removeprefix("/api/v1"), one.permission) for one in operations() if one.roles
    }


async def test_every_route_refuses_no_token_and_too_low_a_role_and_audits_it(idle_plant):
    plant = await idle_plant.start(http={"failed_attempts": 1000})
    app = create_app(plant.services)
    install_console(app)
    served = [one for top in app.routes for one in getattr(top, "routes", [top])]
    assert {one.name for one in served if isinstance(one, APIRoute)} == {one.name for one in operations()}
    pages = {
        one.path for one in served if not isinstance(one, APIRoute) and not one.path.startswith("/static/")
    }
    assert pages == {"/", "/docs", "/openapi.json"}

    nobody = anonymous(plant)
    callers = {role: await caller(plant, f"the-{role}", role) for role in Role}
    expected = []
    for operation in (one for one in operations() if one.roles):
        url = plant.url + re.sub(r"{\w+}", "1", operation.path)
        lacking = [(callers[role], 403) for role in Role if role not in HOLDERS[operation.permission]]
        for http, status in [(nobody, 401), *lacking]:
            # Were the body parsed first, the answer would be 422.
            body = {"content": b"{", "headers": {"Content-Type": "application/json"}}
            reply = await http.request(operation.method, url, **body)
            assert (operation.name, reply.status_code) == (operation.name, status)
            assert reply.headers["content-type"] == "application/problem+json"
            expected.append((f"request.{operation.name}", str(status)))
    entries = await plant.get("/audit", outcome="refused", limit=1000)
    assert [(entry["action"], entry["detail"][:3]) for entry in reversed(entries)] == expected
