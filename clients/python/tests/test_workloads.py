import asyncio
import time
import uuid

import httpx
import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric import ec

from agent_registry import Agent, AsyncAgent, Conflict, InvalidInput, PrivateKey, Refused, Registry

# The node is given the keys, so it never calls this address.
ISSUER = "http://127.0.0.1:1/cluster"


@pytest.fixture(scope="module")
def sign(node):
    key = ec.generate_private_key(ec.SECP256R1())
    public = {**jwt.algorithms.ECAlgorithm.to_jwk(key.public_key(), as_dict=True), "kid": "1"}
    rules = [
        {"claims": {"sub": "admin"}, "role": "admin"},
        {"claims": {"sub": "pod-*"}, "role": "registrar", "owner": "platform", "agents": ["pod-*"]},
    ]
    issuer = {"id": "cluster", "url": ISSUER, "audience": "registry", "jwks": {"keys": [public]}}
    node.admin.connection.call("POST", "/v1/issuers", {**issuer, "rules": rules})

    def sign(subject):
        now = int(time.time())
        claims = {"iss": ISSUER, "aud": "registry", "sub": subject, "iat": now, "exp": now + 3600}
        return jwt.encode(claims, key, "ES256", {"kid": "1"})

    return sign


@pytest.fixture
def start(node, sign, tmp_path):
    agent_id = f"pod-{uuid.uuid4().hex}"

    def start(subject="pod-a", key=None, http=node.http):
        (tmp_path / subject).write_text(sign(subject))
        return Agent(agent_id, key, node.url, token_file=tmp_path / subject, http=http)

    return start


def actions(node, agent):
    entries = node.admin.connection.call("GET", f"/v1/registry/{agent.id}/audit")["entries"]
    return [entry["registry_action"] for entry in entries]


def test_a_token_file_is_followed_through_each_state_that_a_writer_leaves_it_in(node, sign, tmp_path):
    path, renewed = tmp_path / "token", sign("admin")
    path.write_text(sign("pod-a"))
    registry = Registry(node.url, token_file=path, http=node.http)
    for caught in ("", renewed[:40], renewed[:-10], "\0\0", renewed * 1000):
        path.write_text(caught)
        assert registry.whoami()["role"] == "registrar"
    path.write_text(f"{renewed}\n")
    assert registry.whoami()["role"] == "admin"
    path.unlink()
    assert registry.whoami()["role"] == "admin"
    with pytest.raises(InvalidInput, match="`token_file` names cannot be read"):
        Registry(node.url, token_file=path)


def test_a_restart_recovers_the_id_and_the_earlier_copy_never_takes_it_back(node, start, tmp_path):
    path = tmp_path / "agent.pem"
    first = start(key=path)
    assert first.register(capabilities=["audit"])["owner"] == "platform"
    assert path.stat().st_mode & 0o777 == 0o600
    assert start(key=path).register()["public_key"] == PrivateKey.load(path).public_key

    second = start()
    assert second.register()["capabilities"] == ["audit"]
    for earlier in (first, start(key=path)):
        with pytest.raises(Conflict, match="an ID of its own"):
            earlier.register()
    second.heartbeat()
    assert second.tasks() == []
    assert actions(node, second) == ["register", "recover"]


def test_a_lost_reply_recovers_once(node, start):
    def lose(response):
        if response.url.path.endswith("/recover"):
            raise httpx.ReadError("lost")

    start().register()
    with httpx.Client(trust_env=False, event_hooks={"response": [lose]}) as http:
        agent = start(http=http)
        agent.register()
        assert actions(node, agent) == ["register", "recover"]


def test_no_other_workload_or_admin_takes_the_id(node, start):
    agent = start()
    agent.register()
    with pytest.raises(Conflict, match="did not enrol it"):
        start("pod-b").register()
    for admin in (start("admin"), Agent(agent.id, PrivateKey.generate(), node.url, token=node.token)):
        with admin, pytest.raises(Conflict, match="agent_exists"):
            admin.register("platform")
    with pytest.raises(InvalidInput, match="Give a key"):
        Agent(agent.id, url=node.url, token=node.token)
    assert actions(node, agent) == ["register"]


def test_a_suspension_and_a_revocation_stand(node, start):
    first = start()
    first.register()
    for stop, status in ((node.admin.suspend, "suspended"), (node.admin.revoke, "revoked")):
        stop(first.id)
        for agent in (first, start()):
            with pytest.raises(Refused, match=f"is {status}"):
                agent.register()
    assert actions(node, first) == ["register", "suspend", "revoke"]


def test_an_async_agent_enrols_and_recovers(node, sign):
    async def enrol():
        async with AsyncAgent("pod-async", url=node.url, token=sign("pod-a")) as agent:
            return (await agent.register())["public_key"]

    assert asyncio.run(enrol()) != asyncio.run(enrol())
