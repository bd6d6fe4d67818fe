import asyncio
import json
import ssl
from datetime import UTC, datetime, timedelta

import httpx
import pytest
import trustme
from cryptography.hazmat.primitives import serialization

from gateway.api.http.tls import valid_until
from gateway.errors import Invalid
from gateway.settings.core import Http
from tests.support import xmgw


def issue(folder, authority, name="127.0.0.1", **options):
    certificate = authority.issue_cert(name, **options)
    (folder / "tls.crt").write_bytes(b"".join(pem.bytes() for pem in certificate.cert_chain_pems))
    certificate.private_key_pem.write_to_path(folder / "tls.key")
    return {"tls_certificate": str(folder / "tls.crt"), "tls_key": str(folder / "tls.key")}


async def test_command_trusts_the_local_certificate_or_a_given_authority_and_follows_a_renewal(
    idle_plant, tmp_path
):
    old, new = trustme.CA(), trustme.CA()
    new.cert_pem.write_to_path(tmp_path / "ca.pem")
    plant = await idle_plant.start(http=issue(tmp_path, old.create_child_ca(), "gateway.example"))

    async def remote(**more):
        environment = {"XMGW_URL": plant.url, "XMGW_TOKEN": plant.token, **more}
        return await asyncio.to_thread(xmgw, "token", "whoami", env=environment)

    assert json.loads((await plant.cli("token", "whoami", "--json")).stdout)["url"].startswith("https://")
    assert "is not trusted" in (await remote()).stderr
    with pytest.raises(httpx.TransportError):
        await plant.http.get(plant.url.replace("https", "http") + "/healthz")

    issue(tmp_path, new)
    plant.fleet.signals.settings.send()
    assert "admin" in (await remote(XMGW_CA_FILE=str(tmp_path / "ca.pem"))).stdout

    kept = (tmp_path / "tls.key").read_bytes()
    issue(tmp_path, old)
    (tmp_path / "tls.key").write_bytes(kept)  # a renewal that is half done
    plant.fleet.signals.settings.send()
    trust = ssl.create_default_context(cafile=tmp_path / "ca.pem")
    async with httpx.AsyncClient(verify=trust, trust_env=False) as http:
        assert (await http.get(f"{plant.url}/healthz")).is_success
    assert (await plant.cli("token", "whoami")).returncode == 0


def test_certificate_that_cannot_serve_is_refused_with_its_cause(tmp_path):
    authority, key = trustme.CA(), tmp_path / "tls.key"
    end = datetime.now(UTC).replace(microsecond=0) + timedelta(days=9)
    http = Http(**issue(tmp_path, authority, not_after=end))
    assert valid_until(http) == end

    locked = serialization.load_pem_private_key(key.read_bytes(), None).private_bytes(
        serialization.Encoding.PEM,
        serialization.PrivateFormat.PKCS8,
        serialization.BestAvailableEncryption(b"secret"),
    )
    for spoil, cause in [
        (lambda: issue(tmp_path, authority, not_after=end - timedelta(days=10)), "has expired"),
        (lambda: authority.private_key_pem.write_to_path(key), "mismatch"),
        (lambda: key.write_bytes(locked), "has a passphrase"),
        (lambda: key.write_bytes(b"\x30\x82"), "no private key in PEM form"),
        (key.unlink, "tls_key: cannot read"),
        (lambda: http.tls_certificate.write_bytes(b"\x30\x82"), "no certificate in PEM form"),
    ]:
        spoil()
        with pytest.raises(Invalid, match=cause):
            valid_until(http)
