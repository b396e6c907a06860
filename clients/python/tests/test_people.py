"""People, apps and consents, and an agent that calls for a person."""

import asyncio
import json
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric import ec

from agent_registry import AsyncAgent, InvalidInput, NotFound, PrivateKey, Refused, Registry

ISSUER = "https://id.acme.example"


@pytest.fixture
def sign_in(node):
    """Gives the node an issuer of people, whose keys it is handed and so never fetches."""
    key = ec.generate_private_key(ec.SECP256R1())
    jwk = {**json.loads(jwt.algorithms.ECAlgorithm.to_jwk(key.public_key())), "kid": "1"}
    issuer = {"id": "staff", "url": ISSUER, "audience": "registry", "rules": [], "people": {"name": "login"}}
    node.admin.connection.call("POST", "/v1/issuers", {**issuer, "jwks": {"keys": [jwk]}})

    def sign_in(login, *groups):
        now = int(time.time())
        claims = {"iss": ISSUER, "aud": "registry", "sub": login, "iat": now, "exp": now + 600}
        token = jwt.encode({**claims, "login": login, "groups": groups}, key, "ES256", {"kid": "1"})
        return Registry(node.url, token=token, http=node.http)

    yield sign_in
    node.admin.connection.call("DELETE", "/v1/issuers/staff")


def test_an_agent_calls_for_each_person_and_for_none(node, enrol, service, sign_in, tmp_path):
    admin, key = node.admin, PrivateKey.generate()
    agent = enrol("files:read", key=key)
    analyst, clerk = sign_in("analyst", "finance"), sign_in("clerk/2?", "finance")
    hers, his = (person.add_consent(agent.id, ["files:read"]) for person in (analyst, clerk))
    admin.add_grant(agent.id, ["files:read"], acting_for="group:finance")
    assert admin.rights(agent.id, "files:read", person="analyst")["verdict"]["answer"] == "yes"
    saved = tmp_path / "analyst.consent"
    saved.write_text(f"{hers['token']}\r\n", encoding="utf-16")

    upstream = service(lambda request: (200, {}, request.headers.get("agent-person-id")))
    with node.guard(
        upstream.url, "--protocol", "http", "--name", "people-files", "--capability", "files:read"
    ) as url:

        def seen(consent):
            return node.http.get(url, auth=agent.auth(consent=consent)).json()

        with ThreadPoolExecutor() as pool:
            people = [*pool.map(seen, [hers, None, his["token"], saved] * 2)]
        assert people == [hers["person"], None, his["person"], hers["person"]] * 2

        async def seen_async():
            async with (
                AsyncAgent(agent.id, key, node.url) as same,
                httpx.AsyncClient(trust_env=False) as http,
            ):
                return (await http.get(url, auth=same.auth(consent=his))).json()

        assert asyncio.run(seen_async()) == his["person"]
        for bad in ("", hers["consent_id"], hers["token"][:-100], analyst.consent(hers["consent_id"])):
            with pytest.raises(InvalidInput, match="not a consent's token"):
                agent.auth(consent=bad)
        with pytest.raises(Refused, match="works only at acme.example"):
            agent.access_token(url, org="initech.example", consent=hers)

        assert analyst.revoke_consent(hers["consent_id"], confirm=True)["status"] == "revoked"
        assert "receipt" in admin.suspend_person("clerk/2?", "left", confirm=True)
        for consent in (hers, his):
            with pytest.raises(Refused):
                seen(consent)
        assert seen(None) is None

    assert admin.calls(person="analyst").names == {hers["person"]: "analyst"}
    assert [each["status"] for each in analyst.consents(status="all")] == ["revoked"]
    assert [each["name"] for each in admin.people(status="suspended")] == ["clerk/2?"]
    assert admin.unsuspend_person(his["person"])["consents"] == 0
    assert admin.erase_person("analyst")["name"] is None
    with pytest.raises(NotFound):
        admin.person("analyst")


def test_apps(node):
    admin = node.admin
    assert admin.add_app("editor", ["http://127.0.0.1/callback"])["client_id"] == "editor"
    admin.update_app("editor", client_id="editor-1")
    assert [*admin.apps()] == [admin.app("editor")]
    with pytest.raises(InvalidInput, match="acts only for people"):
        admin.rights("app:editor")
    assert admin.remove_app("editor", confirm=True)["client_id"] == "editor-1"
    assert [*admin.apps()] == []
