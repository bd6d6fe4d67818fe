"""oidc-provider-mock on loopback. It is made to check PKCE, and can be made to send wrong ID tokens."""

import base64
import hashlib
import io
import json
import threading
from contextlib import contextmanager
from functools import cache
from urllib.parse import parse_qsl, urlsplit

import flask
import httpx
import oidc_provider_mock
from joserfc import jwt
from joserfc.jwk import ECKey
from werkzeug.serving import make_server

GROUPS = [
    {"name": "it", "roles": ["admin"]},
    {"name": "staff", "roles": ["viewer"]},
    {"name": "shift", "roles": ["operator"]},
    {"name": "leads", "roles": ["approver", "auditor"]},
    {"name": "east", "roles": ["engineer"], "selector": "area=east"},
]
KEY = ECKey.generate_key(auto_kid=True)


@cache
def _application():
    return oidc_provider_mock.app(require_nonce=True)


class Provider:
    def __init__(self):
        self.changes, self.key, self._challenge = None, KEY, None
        self._server = make_server("127.0.0.1", 0, self._serve, threaded=True)
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        self.settings = {"issuer": self.url, "client_id": "xmgw", "client_secret": "s3cret", "groups": GROUPS}
        self._thread = threading.Thread(target=self._server.serve_forever, args=[0.01])
        self._thread.start()

    def stop(self):
        self._server.shutdown()
        self._thread.join()
        self._server.server_close()

    def _serve(self, environ, start):
        request = flask.Request(environ)
        body = request.get_data()
        environ["wsgi.input"] = io.BytesIO(body)
        response = flask.Response.from_app(_application(), environ, buffered=True)
        if request.path == "/oauth2/authorize":
            assert request.args["code_challenge_method"] == "S256"
            self._challenge = request.args["code_challenge"]
        elif request.path == "/jwks" and self.changes is not None:
            response.data = json.dumps({"keys": [KEY.as_dict(private=False)]})
        elif request.path == "/oauth2/token" and response.status_code == 200:
            proof = hashlib.sha256(request.form["code_verifier"].encode()).digest()
            assert base64.urlsafe_b64encode(proof).decode().rstrip("=") == self._challenge
            if self.changes is not None:
                claims = json.loads(base64.urlsafe_b64decode(response.json["id_token"].split(".")[1] + "=="))
                claims = {name: value for name, value in (claims | self.changes).items() if value is not None}
                signed = jwt.encode({"alg": "ES256", "kid": KEY.kid}, claims, self.key)
                response.data = json.dumps(response.json | {"id_token": signed})
        return response(environ, start)

    def enrol(self, sub, *groups, **claims):
        claims = {"preferred_username": sub, "groups": groups, **claims}
        httpx.put(f"{self.url}/users/{sub}", json=claims, trust_env=False, verify=False).raise_for_status()

    async def authorize(self, browser, sub, **wishes):
        """Go from the gateway to the provider's form, and send it. What the browser comes back with."""
        departure = await browser.post("/session/provider", json=wishes)
        assert departure.is_success, departure.text
        back = await browser.post(departure.json()["url"], data={"sub": sub})
        return dict(parse_qsl(urlsplit(back.headers["location"]).query))

    async def sign_in(self, browser, sub, **wishes):
        answer = await self.authorize(browser, sub, **wishes)
        reply = await browser.post("/session/provider/return", json=answer)
        browser.headers["X-CSRF-Token"] = reply.json().get("csrf", "")
        return reply


@contextmanager
def running_provider():
    provider = Provider()
    try:
        yield provider
    finally:
        provider.stop()
