import re

from fastapi.routing import APIRoute

from gateway.api.app import create_app
from gateway.fleet.actors import Role
from gateway.web import install_console
from tests.api.callers import anonymous, caller
from tests.api.operations import operations
from tests.support import ROOT

PUBLIC = {"healthz", "readyz", "sign_in", "show_session", "sign_out"}
CHANGE_NOTHING = {"diff_source", "create_link"}


def test_every_route_declares_one_role_and_only_those_that_change_nothing_are_for_viewers():
    declared = {operation.name: operation.roles for operation in operations()}
    assert len(declared) == len(operations())
    assert {name for name, roles in declared.items() if roles not in [[role] for role in Role]} == PUBLIC
    assert {
        one.name for one in operations() if one.method != "GET" and one.roles == ["viewer"]
    } == CHANGE_NOTHING


def test_manual_lists_every_route_under_its_role():
    documented = set()
    for row in re.findall(
        r"^\| [^|]+ \|([^|]*)\|([^|]*)\|([^|]*)\|$", (ROOT / "docs/api.md").read_text(), re.M
    ):
        for role, cell in zip(Role, row, strict=True):
            for methods, path in re.findall(r"`([A-Z, ]+) (/[^`]+)`", cell):
                documented |= {(method, path, role) for method in methods.split(", ")}
    assert documented == {
        (one.method, one.path.removeprefix("/api/v1"), *one.roles) for one in operations() if one.roles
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
    below = {"operator": await caller(plant, "v", "viewer"), "admin": await caller(plant, "o", "operator")}
    expected = []
    for operation in operations():
        for role in operation.roles:
            url = plant.url + operation.path.format(name="a", id=1, number=1)
            for http, status in [(nobody, 401), *([(below[role], 403)] if role in below else [])]:
                # Were the body parsed first, the answer would be 422.
                body = {"content": b"{", "headers": {"Content-Type": "application/json"}}
                reply = await http.request(operation.method, url, **body)
                assert (operation.name, reply.status_code) == (operation.name, status)
                assert reply.headers["content-type"] == "application/problem+json"
                expected.append((f"request.{operation.name}", str(status)))
    entries = await plant.get("/audit", outcome="refused", limit=1000)
    assert [(entry["action"], entry["detail"][:3]) for entry in reversed(entries)] == expected
