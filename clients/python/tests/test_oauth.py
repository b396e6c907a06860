import time

import pytest

from agent_registry import InvalidInput, Refused

SERVICE = "https://builds.acme.example/"


def test_an_access_token_opens_a_door(node, enrol):
    lead, worker = enrol("build"), enrol("build", "test")

    def check(token, capability):
        query = {"audience": SERVICE, "capability": capability}
        headers = {"authorization": f"Bearer {token}"}
        return node.http.get(f"{node.url}/v1/gateway/check", params=query, headers=headers).status_code

    own = worker.access_token(SERVICE, scope=["test"])
    lent = worker.access_token(SERVICE, delegation=lead.delegate(worker.id, ["build"]))
    assert [check(token, wanted) for token in (own, lent) for wanted in ("test", "build")] == [
        200,
        403,
        403,
        200,
    ]

    with pytest.raises(Refused, match="Ask an admin"):
        worker.access_token(SERVICE, scope=["deploy"])
    with pytest.raises(Refused, match="not a trusted partner"):
        worker.access_token(SERVICE, org="initech.example")
    with pytest.raises(InvalidInput, match="resource"):
        worker.access_token("builds")


def test_activity_is_what_guards_reported(node, enrol):
    agent = enrol()
    count = {
        "agent_id": agent.id,
        "capability": "a",
        "verdict": "cut",
        "count": 2,
        "last_at": int(time.time()),
    }
    node.admin.connection.call("POST", "/v1/gateway/activity", {"counts": [count]})
    assert [(row["verdict"], row["count"]) for row in agent.registry.activity(agent.id)] == [("cut", 2)]
