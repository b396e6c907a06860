import asyncio
import secrets
import time
from datetime import UTC, datetime, timedelta

import pytest

from agent_registry import AsyncRegistry, InvalidInput, Refused, Registry, Unavailable


def test_calls_come_with_their_gaps_and_an_agent_sees_only_its_own(node, enrol):
    agent, other, now = enrol(), enrol(), int(time.time() * 1000)
    call = {"type": "call", "agent": agent.id, "verdict": "allowed"}
    items = [{**call, "at": now - 2000 + n, "tool": f"t{n}"} for n in range(1100)]
    items.append({**call, "at": now, "agent": other.id})
    items.append({"type": "gap", "agent": agent.id, "since": now - 9, "until": now, "why": "overflow"})
    report = {"service": "files", "stream": secrets.token_hex(10), "first": 0, "items": items}
    ending = {"complete_until": now, "spooled": False, "closing": True}
    node.admin.connection.call("POST", "/v1/gateway/calls", {**report, **ending})

    newest = agent.calls(limit=1050, since=datetime.now(UTC) - timedelta(hours=1))
    assert [found["tool"] for found in newest.calls] == [f"t{n}" for n in range(1099, 49, -1)]
    assert [gap["why"] for gap in newest.gaps if gap["agent"] == agent.id] == ["overflow"]
    assert newest.next_cursor
    with pytest.raises(Refused):
        agent.registry.calls(agent=other.id)
    with pytest.raises(InvalidInput, match="time zone"):
        agent.calls(since=datetime.now(UTC).replace(tzinfo=None))

    async def count():
        async with AsyncRegistry(node.url, token=node.token) as admin:
            return sum([len(page.calls) async for page in admin.call_pages(agent=agent.id)])

    assert asyncio.run(count()) == 1100


def test_an_empty_page_hides_neither_its_failure_nor_the_pages_after_it(service):
    failure = {"org": "globex.example", "code": "peer_unavailable", "detail": "It is down."}
    first = {"complete_until": "then", "calls": [], "gaps": [], "failures": [failure], "next_cursor": "on"}
    last = {"complete_until": "later", "calls": [{"id": "a"}], "gaps": [], "failures": []}
    stand_in = service(lambda request: (200, {}, last if "cursor=on" in request.path else first))
    with Registry(stand_in.url) as registry:
        found = registry.calls(org="*")
    assert found.complete_until == "then"
    assert (found.calls, found.failures, found.next_cursor) == ([{"id": "a"}], [failure], None)


def test_following_gives_each_call_once_and_then_its_end_and_evidence_proves_them(node, enrol):
    agent, now, stream = enrol(), int(time.time() * 1000), secrets.token_hex(10)
    call = {"type": "call", "agent": agent.id, "verdict": "allowed", "at": now}

    def report(first, *items):
        body = {"service": "files", "stream": stream, "first": first, "items": items}
        ending = {"complete_until": now, "spooled": False, "closing": True}
        node.admin.connection.call("POST", "/v1/gateway/calls", {**body, **ending})

    def tools(calls):
        return [found["tool"] for found in calls]

    report(0, {**call, "tool": "a"}, {**call, "tool": "b"})
    since = datetime.now(UTC) - timedelta(hours=1)
    batches = node.admin.follow_calls(agent=agent.id, since=since, every=0.01)
    assert tools(next(batches).calls) == ["a", "b"]
    outcome = {"status": 200, "error": None, "ms": 1}
    report(2, {**call, "tool": "c"}, {"type": "outcome", "call": 0, "outcome": outcome})
    batch = next(batches)
    assert (tools(batch.calls), tools(batch.ended)) == (["c"], ["a"])
    assert next(batches).calls == []

    [page] = node.admin.call_evidence(agent=agent.id)
    assert tools(record["leaf"]["call"] for record in page["host"]["records"]) == ["c", "b", "a"]


def test_following_waits_out_an_outage_only_once_it_has_a_place(service):
    down = (503, {}, {"code": "unavailable", "detail": "It is down."})
    errors = []
    tail = (200, {}, {"calls": [], "gaps": [], "after": "on", "more": False})
    with Registry(service(lambda request: tail if errors else down).url) as registry:
        with pytest.raises(Unavailable):
            next(registry.follow_calls(on_error=errors.append))
        assert next(registry.follow_calls(after="start", every=0.01, on_error=errors.append)).after == "on"
    assert len(errors) == 1
