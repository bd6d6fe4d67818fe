"""What a command says and refuses before it needs a gateway."""

import json
import shlex

import pytest
from typer.testing import CliRunner

from gateway.api.app import describe_api
from gateway.cli.commands import demo
from gateway.cli.main import app, load_command
from gateway.errors import GatewayError


@pytest.fixture
def run(tmp_path):
    """With a data folder that names no gateway, so that a command which gets that far exits 1."""
    environment = {"XMGW_DATA_DIR": str(tmp_path), "XMGW_URL": None, "XMGW_TOKEN": None}
    return lambda line: CliRunner().invoke(app, shlex.split(line), env=environment)


@pytest.mark.parametrize(
    "line",
    [
        "rollout start p --to all --mode runn",
        "rollout start p --to all --soak soon",
        "rollout start p --to all --at tomorrow",
        "rollout start p --to all --max-per line=one",
        "schedule add s p --to all --window w --on-failure undo",
        "unit add a 127.0.0.1 --model XM14DT --port 70000",
        "event list --severity grave",
        "audit list --since '2027-03-28 02:30 Europe/Berlin'",
        "token create ana --expires never",
        "window next 'sat 22:00-04:00 UTC' --after noon",
    ],
)
def test_option_with_a_value_of_the_wrong_form_is_wrong_usage(run, line):
    refused = run(line)
    assert (refused.exit_code, refused.stdout) == (2, "")
    assert shlex.split(line)[-2] in refused.stderr.splitlines()[-1]


@pytest.mark.parametrize(
    ("group", "name", "takes"),
    [
        ("rollout", "start", "RolloutRequest"),
        ("unit", "add", "UnitConfig"),
        ("tag", "add", "TagRule"),
        ("token", "create", "TokenRequest"),
        ("unit", "list", "/units"),
        ("rollout", "list", "/rollouts"),
        ("event", "list", "/events"),
        ("alarm", "list", "/alarms"),
    ],
)
def test_options_offer_the_choices_that_the_gateway_takes(group, name, takes):
    api = json.loads(describe_api())
    schemas = api["components"]["schemas"]

    def choices(schema):
        if "$ref" in schema:
            return choices(schemas[schema["$ref"].rpartition("/")[2]])
        inner = schema.get("anyOf", [schema])[0]
        inner = inner.get("items", inner)
        return schema.get("enum") if inner is schema else choices(inner)

    if takes in schemas:
        fields = schemas[takes]["properties"]
    else:
        fields = {one["name"]: one["schema"] for one in api["paths"][f"/api/v1{takes}"]["get"]["parameters"]}
    command = load_command(group).commands[name]
    options = {one.opts[0].lstrip("-").replace("-", "_"): one for one in command.params}
    taken = {field: found for field in fields if field in options and (found := choices(fields[field]))}

    offered = {field: [item.value for item in options[field].shell_complete(None, "")] for field in taken}
    assert taken and offered == taken


def test_help_of_a_command_shows_its_defaults(run):
    assert "[default: 1,25%,100%]" in " ".join(run("rollout start --help").stdout.split())


def test_demo_without_its_broker_says_to_install_from_the_checkout(monkeypatch):
    monkeypatch.setattr(demo, "find_spec", lambda _name: None)
    with pytest.raises(GatewayError, match=r"pip install '\.\[demo\]'"):
        demo.demo()
