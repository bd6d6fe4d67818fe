"""The unit's own MQTT client, from project.toml and from the vendor's project."""

import pytest

from compiler.diff import diff_projects
from compiler.listing import listing
from compiler.load import load
from compiler.model.diagnostics import CompileError
from compiler.writers.secrets import SECRETS_FILE
from compiler.writers.text import write_text_project
from compiler.writers.vendor_csv import write_vendor_csv
from tests.compiler.samples import BROKER, findings, image_of, text_source
from tests.compiler.xmprj_builder import device, small_xmprj

CLIENT = """
[parameters.line]
default = "east"
[tags]
Count = { address = "W4:000", type = "DINT" }
[mqtt]
host = "broker.invalid"
client_id = "plc-${unit}"
user = "$line"
password = { secret = "broker-${unit}" }
ca_certificate = { secret = "ca" }
[[mqtt.publish]]
topic = "$aws/${line}/${unit}"
retain = true
values = { Count = "Count", count = "DigitalInput_DI1" }
"""
SECRETS = {"broker_press_1": "hunter2", "ca": "BEGIN\nEND"}


def vendors(**form):
    return {
        "P.xmprj": small_xmprj(devices=[device("MQTTForm", hostname="broker.invalid", port=1883, **form)])
    }


def test_each_unit_gets_its_own_identity_and_secrets():
    image = image_of(text_source(CLIENT), unit="press-1", secrets=SECRETS, parameters={"line": "we$${t}"})
    assert image.mqtt.decode().replace("\r\n", "|") == (
        "8611|broker.invalid|8612|1883|8613|we$${t}|8614|hunter2|8615|BEGIN\nEND|8616|0|8617|0|8618|1|8619|60|"
        '8620|1|1|$aws/we$${t}/press-1|{|"Count"=536987168,13|"count"=574111748,0|}|0|1|'
        "8621|0|8622|0|8623|plc-press-1|"
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"secrets": SECRETS}, "the unit's name"),
        ({"unit": "press-2", "secrets": SECRETS}, "the secret broker-press-2, which is not set"),
        ({"unit": "press-1", "secrets": SECRETS | {"broker_press_1": "a\nb"}}, "must be one line"),
        ({"unit": "press-1", "secrets": SECRETS, "parameters": {"line": "#"}}, "cannot stand in an MQTT"),
        ({"unit": "press-1", "secrets": SECRETS, "parameters": {"line": "a\r\n8614"}}, "cannot stand in"),
    ],
)
def test_nothing_is_built_with_a_value_missing_or_unfit(options, words):
    with pytest.raises(CompileError, match=words):
        image_of(text_source(CLIENT), **options)


@pytest.mark.parametrize("line", ['password = "hunter2"', 'password = { value = "hunter2" }'])
def test_password_in_the_project_is_refused_without_being_repeated(line):
    (error,) = findings(text_source(f'[mqtt]\nhost = "b"\n{line}'))
    assert "stay out of Git" in error.message
    assert "hunter2" not in str(error.as_dict())


@pytest.mark.parametrize(("model", "codes"), [("XM-14-DT", ["bad-mqtt"]), ("XM-14-DT-E", [])])
def test_model_decides_how_many_values_a_topic_takes(model, codes):
    values = ", ".join(f'k{n} = "W4:{n:03}"' for n in range(11))
    source = text_source(
        f'[mqtt]\nhost = "b"\n[[mqtt.publish]]\ntopic = "t"\nvalues = {{ {values} }}', model=model
    )
    assert [found.code for found in findings(source)] == codes


def test_rung_needs_its_topic():
    (error,) = findings(text_source(CLIENT, "F2:000 = PUBLISH(2);"))
    assert error.message == "there is no topic 2 to publish; there are 1"


def test_vendors_file_beside_the_source_goes_out_unchanged():
    source = text_source(CLIENT) | {"MQTT_CNF.txt": BROKER}
    assert image_of(source).mqtt == BROKER
    assert "sources-disagree" in [found.code for found in findings(source)]


def test_certificates_path_is_never_opened_but_counts_in_the_checksum():
    source = vendors(ca3certificate="C:\\ca.pem")
    assert [found.code for found in findings(source)] == ["mqtt-file-missing"]
    source["project.toml"] = b'[mqtt]\nca_certificate = { secret = "ca" }'
    image = image_of(source, secrets=SECRETS)
    assert image.checksum == image_of(vendors()).checksum ^ sum(b"C:\\ca.pem")
    assert image_of(write_text_project(load(source).project), secrets=SECRETS) == image


@pytest.mark.parametrize("write", [write_text_project, write_vendor_csv])
def test_password_is_written_only_to_the_hidden_file(write):
    source = vendors(password="hunter2", clientId="${unit}")
    files = write(load(source).project)
    assert [name for name, data in files.items() if b"hunter2" in data] == [SECRETS_FILE]
    assert image_of(files, secrets={"p_mqtt_password": "hunter2"}) == image_of(source)


def test_changed_password_shows_in_a_diff_but_not_its_text():
    old, new = (load(vendors(password=password)).project for password in ("hunter2", "hunter3"))
    diff = diff_projects(old, new)
    assert not diff.empty
    assert "hunter" not in f"{diff.as_dict()}{listing(new)}{new}"
