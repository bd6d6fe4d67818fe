"""TLS, client certificates and passwords, against Mosquitto, and the settings for them."""

import subprocess

import pytest
import trustme
from pydantic import SecretStr
from structlog.testing import capture_logs

from gateway.errors import Invalid
from gateway.settings import load_settings
from gateway.settings.outputs import Broker, Mqtt, parse_broker
from tests.mosquitto import Mosquitto
from tests.support import free_port, program, until


async def test_broker_that_wants_a_certificate_and_a_password(idle_plant, tmp_path):
    authority, port = trustme.CA(), free_port()
    ca, other_ca, server, client, passwords = (tmp_path / name for name in ("ca", "other", "s", "c", "pw"))
    authority.cert_pem.write_to_path(ca)
    trustme.CA().cert_pem.write_to_path(other_ca)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(server)
    authority.issue_cert("gateway").private_key_and_cert_chain_pem.write_to_path(client)
    subprocess.run([program("mosquitto_passwd"), "-c", "-b", passwords, "gateway", "s3cret"], check=True)
    guarded = [f"listener {port} 127.0.0.1", f"cafile {ca}", f"certfile {server}", f"keyfile {server}"]
    guarded += ["require_certificate true", f"password_file {passwords}"]
    right = {"url": f"mqtts://127.0.0.1:{port}", "username": "gateway", "password": "s3cret"}
    right |= {"ca_file": ca, "tls_certificate": client, "tls_key": client}
    no_certificate = {"tls_certificate": None, "tls_key": None}
    plant = await idle_plant.start()

    def reload(changes):
        plant.fleet.settings = plant.fleet.settings.model_copy(update={"mqtt": Mqtt(**right | changes)})
        plant.fleet.signals.settings.send()

    async def refusal(changes):
        with capture_logs() as lines:
            reload(changes)
            return await until(lambda: next((line["cause"] for line in lines if "broker" in line), None))

    async with Mosquitto(tmp_path, *guarded) as broker, broker.subscriber("+/+/status") as heard:
        assert "Not authorized" in await refusal({"password": "wrong"})
        assert "certificate verify failed" in await refusal({"ca_file": other_ca})
        assert "Hostname mismatch" in await refusal({"url": f"mqtts://localhost:{port}"})
        assert "client certificate" in await refusal(no_certificate)
        assert "mqtts://" in await refusal(
            {"url": f"mqtt://127.0.0.1:{port}", "ca_file": None, **no_certificate}
        )
        assert not heard.messages

        reload({})
        await until(lambda: heard.on("xmgw/default/status") == [b"online"])
        reload({"prefix": "plant"})
        await until(lambda: heard.on("xmgw/default/status") == [b"online", b"offline", b""])
        assert await broker.retained() == {"plant/default/status": b"online"}
        await plant.stop()


@pytest.mark.parametrize(
    ("url", "broker"),
    [
        ("mqtt://Broker", Broker("broker", 1883, False, None, None)),
        ("mqtts://a%40b:p%2Fw@[::1]/", Broker("::1", 8883, True, "a@b", "p/w")),
    ],
)
def test_url_gives_the_broker(url, broker):
    assert parse_broker(SecretStr(url)) == broker


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        *(
            (f'[mqtt]\nurl = "{url}"', "mqtt.url: write it as mqtt://HOST")
            for url in (
                "broker:1883",
                "http://b",
                "mqtt://",
                "mqtt://b:0",
                "mqtt://a..b",
                "mqtt://u:hunter2/x@b",
            )
        ),
        ('[mqtt]\npassword = "hunter2"', "Set username too"),
        ('[mqtt]\nurl = "mqtt://b"\nca_file = "gateway.toml"', "Write mqtts://"),
        ('[mqtt]\nca_file = "absent.pem"', "absent.pem: No such file"),
        ('[mqtt]\nca_file = "gateway.toml"', "must be PEM"),
        ('[mqtt]\ntls_key = "gateway.toml"', "set both"),
        ('[mqtt]\nprefix = "plant/#"', "mqtt.prefix"),
        ('[sparkplug]\ngroup = "a/b"', "sparkplug.group: it is one level"),
    ],
)
def test_wrong_setting_is_refused_without_showing_a_secret(tmp_path, text, complaint):
    (file := tmp_path / "gateway.toml").write_text(text)
    with pytest.raises(Invalid, match=complaint) as refusal:
        load_settings(file)
    assert "hunter2" not in str(refusal.value)
