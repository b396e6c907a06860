import queue

import httpx
import jwt
import pytest

from agent_registry import Agent, Conflict, InvalidInput, NotFound, PrivateKey, Refused, Registry, Unavailable


def test_lifecycle(node, enrol):
    key, second, third = (PrivateKey.generate() for _ in range(3))
    agent = enrol("a", "b", key=key)
    registry, owner_key = agent.registry, node.owner_key
    assert registry.set_capabilities(agent.id, ["a"], key=key)["capabilities"] == ["a"]
    assert "approval_id" in registry.set_capabilities(agent.id, ["a", "c"], key=key)
    assert registry.update(agent.id, key=key, tags=["schön"])["tags"] == ["schön"]
    assert registry.rotate(agent.id, key=key, new_key=second)["status"] == "rotating"
    assert registry.complete_rotation(agent.id, key=second)["public_key"] == second.public_key
    assert registry.recover(agent.id, new_key=third, owner_key=owner_key)["public_key"] == third.public_key
    assert registry.suspend(agent.id, key=third, reason="review")["status"] == "suspended"
    assert registry.unsuspend(agent.id, owner_key=owner_key)["can_act"]
    with pytest.raises(Refused, match="invalid_token"):
        registry.revoke(agent.id, key=key)
    assert registry.revoke(agent.id, key=third, confirm=True)["partners"] == []
    assert node.admin.get(agent.id)["status"] == "revoked"


def test_only_the_same_key_registers_again(node, enrol):
    agent = enrol()
    assert agent.register("platform", owner_key=node.owner_key)["revision"] == 1
    other = Agent(agent.id, PrivateKey.generate(), node.url, http=node.http)
    with pytest.raises(Conflict, match="agent_exists"):
        other.register("platform", owner_key=node.owner_key)


def test_errors_are_typed(node):
    with pytest.raises(NotFound, match="agent_not_found"):
        node.admin.get("nobody")
    with pytest.raises(Refused, match="peer_not_trusted"):
        node.admin.get("bot@globex.example")
    with pytest.raises(InvalidInput):
        node.admin.get("../peers")
    with pytest.raises(Unavailable):
        Registry(f"{node.url}/wrong", http=node.http).get("bot")


def test_messages(node, enrol):
    agent = enrol()
    signed = agent.sign({"n": 1e-7, "text": "ü"})
    assert agent.registry.verify_message(signed)["valid"]
    altered = {**signed, "message": {**signed["message"], "payload": {}}}
    assert agent.registry.verify_message(altered)["reason"] == "invalid_signature"


def test_heartbeats_go_on_until_a_revocation(node, enrol):
    errors = queue.Queue()
    with enrol() as agent:
        agent.keep_alive(0.02, errors.put)
        assert node.admin.get(agent.id)["last_seen"]
        node.admin.revoke(agent.id)
        assert errors.get(timeout=30).code == "agent_cannot_act"


def test_delegation(node, enrol):
    issuer, subject = enrol("ship:*"), enrol("ship:web")
    (found,) = issuer.find("ship:web").agents
    done, declined, withdrawn = (
        issuer.delegate(found["agent_id"], ["ship:web"], resources=["apps/*"], task={}) for _ in range(3)
    )
    assert subject.accept(done)["status"] == "accepted"
    assert len(subject.tasks()) == 3
    verify = issuer.registry.verify_delegation
    assert verify(done["token"], action="ship:web", resource="apps/a", subject_id=subject.id)["valid"]
    assert verify(done["token"], resource="db")["reason"] == "resource_not_allowed"
    with pytest.raises(Refused):
        issuer.delegate(subject.id, ["ship:api"])

    check = f"{node.url}/v1/gateway/check?audience=svc&capability=ship:web&resource=apps/a"
    headers = subject.headers("svc", done)
    first, replayed = (node.http.get(check, headers=headers) for _ in range(2))
    assert (first.json()["delegation"]["token_id"], replayed.status_code) == (done["token_id"], 401)

    assert subject.complete(done)["status"] == "completed"
    assert subject.reject(declined, "busy")["reason"] == "busy"
    assert issuer.withdraw(withdrawn, confirm=True)["status"] == "revoked"
    assert subject.tasks() == []


def test_pyjwt_verifies_a_token_against_the_jwks(node, enrol):
    issuer, subject = enrol("x"), enrol("x")
    delegation = issuer.delegate(subject.id, ["x"])
    token = delegation["token"]
    key = jwt.PyJWKClient(f"{node.url}/.well-known/jwks.json").get_signing_key_from_jwt(token)
    claims = jwt.decode(token, key, algorithms=["EdDSA"], issuer="acme.example")
    assert jwt.get_unverified_header(token)["typ"] == "agent-registry-delegation+jwt"
    assert (claims["sub"], claims["jti"], claims["scope"]["actions"]) == (
        subject.id,
        delegation["token_id"],
        ["x"],
    )
    other = issuer.delegate(subject.id, ["x"])["token"]
    with pytest.raises(jwt.InvalidSignatureError):
        jwt.decode(f"{token.rpartition('.')[0]}.{other.rpartition('.')[2]}", key, algorithms=["EdDSA"])


def test_a_lost_reply_is_retried_only_where_that_is_safe(node, enrol):
    sent = []

    def lose(response):
        step = response.request.url.path.rpartition("/")[2]
        sent.append(step)
        if step in ("heartbeat", "suspend") or (step in ("register", "issue") and sent.count(step) == 1):
            raise httpx.ReadError("lost")

    with httpx.Client(event_hooks={"response": [lose]}, trust_env=False) as http:
        agent = enrol("y", http=http)
        agent.delegate(enrol("y").id, ["y"])
        with pytest.raises(Unavailable):
            agent.heartbeat()
        with pytest.raises(Unavailable):
            agent.registry.suspend(agent.id, owner_key=node.owner_key)
    assert [sent.count(step) for step in ("register", "issue", "heartbeat", "suspend")] == [2, 2, 3, 1]
    assert len(list(node.admin.delegations(issuer_id=agent.id))) == 1


@pytest.mark.parametrize(
    ("page", "code"),
    [
        ({"failures": [{"org": "globex.example"}]}, "peer_unavailable"),
        ({"next_cursor": "same"}, "unreachable"),
    ],
)
def test_a_search_that_failed_is_not_an_empty_one(page, code):
    http = httpx.Client(
        transport=httpx.MockTransport(lambda _: httpx.Response(200, json={"agents": [], **page}))
    )
    with pytest.raises(Unavailable, match=code):
        Registry("http://127.0.0.1", http=http).find("x")
