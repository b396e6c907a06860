"""What needs no JavaScript agent. test/client/python-hire.test.ts has the rest."""

import asyncio
import select
import socket
import subprocess
import sys
import threading
from pathlib import Path

import httpx
import pytest

from agent_registry import (
    Agent,
    AsyncAgent,
    InvalidInput,
    NotFound,
    PrivateKey,
    Refused,
    TaskFailed,
    Unavailable,
)

SERVER = Path(__file__).parents[3] / "test/guard/a2a/server.py"


@pytest.fixture(scope="module")
def auditor(node):
    """An agent on the stock Python server, behind its guard. It works on "wait" until it is cancelled."""
    node.admin.register("auditor", "platform", ["audit:*"], key=PrivateKey.generate())
    with subprocess.Popen([sys.executable, SERVER], stdout=subprocess.PIPE, text=True) as server:
        try:
            assert select.select([server.stdout], [], [], 60)[0], "The agent did not start."
            upstream = server.stdout.readline().strip()
            node.http.get(upstream, timeout=60)
            with node.guard(upstream, "--protocol", "a2a", "--for", "auditor") as url:
                card = node.http.get(f"{url}/.well-known/agent-card.json").json()
                node.admin.update("auditor", metadata={"agent_card": card})
                yield "auditor@acme.example"
        finally:
            server.kill()


def statuses(agent):
    return [each["status"] for each in agent.registry.delegations(issuer_id=agent.id)]


def card_at(url):
    return {"name": "Odd", "url": url, "capabilities": {"streaming": True}, "skills": [{"id": "odd"}]}


def test_a_python_agent_is_hired_once_that_is_granted_and_from_inside_a_loop(node, enrol, auditor):
    planner = enrol()
    with pytest.raises(Refused, match="forbidden"):
        planner.hire(auditor, "Check")
    assert statuses(planner) == []
    node.admin.add_grant(planner.id, ["audit:*"])

    async def notebook():
        return planner.hire(auditor, "ask", on_question=lambda _: [{"raw": b"\xff", "filename": "a"}])

    task = planner.registry.delegation(asyncio.run(notebook()).task_id)
    assert (task["status"], task["skill"]) == ("completed", "audit:code")


def test_cancelling_the_asyncio_task_withdraws_one_hire_and_spares_the_others(enrol, node, auditor):
    key = PrivateKey.generate()
    planner = enrol("audit:*", key=key)

    async def story():
        working = asyncio.Event()

        async def on_progress(progress):
            if progress.state == "working":
                working.set()

        async with AsyncAgent(planner.id, key, node.url) as agent:
            waiting = asyncio.create_task(agent.hire(auditor, "wait", on_progress=on_progress))
            await asyncio.wait_for(working.wait(), 60)
            others = asyncio.gather(*(agent.hire(auditor, "Check", skill="audit:books") for _ in range(3)))
            waiting.cancel()
            with pytest.raises(asyncio.CancelledError):
                await waiting
            await others

    asyncio.run(story())
    assert sorted(statuses(planner)) == ["completed"] * 3 + ["revoked"]


def test_a_sync_hire_hangs_up_on_an_agent_that_says_nothing(node, enrol):
    planner, silent, cancel, hung_up = enrol("odd"), enrol("odd"), threading.Event(), threading.Event()
    with socket.create_server(("127.0.0.1", 0)) as listener:

        def stay_silent():
            with listener.accept()[0] as connection:
                connection.recv(2**16)
                connection.sendall(b"HTTP/1.1 200 OK\r\ncontent-type: text/event-stream\r\n\r\n")
                cancel.set()
                while connection.recv(2**16):
                    pass
            hung_up.set()

        threading.Thread(target=stay_silent, daemon=True).start()
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        node.admin.update(silent.id, metadata={"agent_card": card_at(url)})
        with pytest.raises(TaskFailed, match="cancelled"):
            planner.hire(silent.id, "Hello", cancel=cancel)
        assert hung_up.wait(30)
    assert statuses(planner) == ["revoked"]


@pytest.mark.parametrize("reply", [[], {"result": {}}, {"jsonrpc": "2.0", "error": {"code": 1}}], ids=str)
def test_a_reply_that_is_not_a2a_fails_the_task(node, enrol, service, reply):
    planner, odd = enrol("odd"), enrol("odd")
    node.admin.update(odd.id, metadata={"agent_card": card_at(service(lambda _: (200, {}, reply)).url)})
    with pytest.raises(TaskFailed, match="task_failed"):
        planner.hire(odd.id, "Hello")
    assert statuses(planner) == ["revoked"]


def test_a_card_at_an_endpoint_cannot_name_another_origin(node, enrol, service):
    planner, odd, elsewhere = enrol("odd"), enrol("odd"), service(lambda _: (200, {}, {}))
    endpoint = service(lambda _: (200, {}, card_at(elsewhere.url)))
    node.admin.update(odd.id, metadata={"endpoint": f"{endpoint.url}/a2a"})
    with pytest.raises(NotFound, match="no A2A card"):
        planner.hire(odd.id, "Hello")
    assert (len(endpoint.seen), elsewhere.seen) == (2, [])


@pytest.mark.parametrize("host", ["localhost", "a.localhost.", "127.1", "0.0.0.0", "[::ffff:127.0.0.1]"])
def test_a_distant_partners_loopback_is_not_taken_for_our_own(host):
    replies = {
        "/.well-known/agent-registry": {"org": "acme.example", "url": "https://acme.example"},
        "/v1/oauth/partners": {"issuers": [{"org": "globex.example", "url": "https://globex.example"}]},
        "/v1/registry/odd@globex.example": {"can_act": True, "capabilities": ["odd"]},
        "/v1/registry/odd@globex.example/.well-known/agent-card.json": card_at(f"http://{host}/"),
    }
    mock = httpx.MockTransport(lambda request: httpx.Response(200, json=replies[request.url.path]))
    http = httpx.Client(transport=mock)
    planner = Agent("planner@acme.example", PrivateKey.generate(), "https://acme.example", http=http)
    with pytest.raises(Unavailable, match="is on this computer"):
        planner.hire("odd@globex.example", "Hello")


def test_bad_input_is_refused_before_a_task_is_issued(enrol, auditor):
    planner = enrol("audit:*")
    parts = [{}, {"text": "a", "url": "b"}, {"raw": "%"}, {"kind": "text", "text": "a"}, {"data": 2**60}]
    for message in ("", "\ud800", [], 7, b"a", {"text": "a"}, [{"text": 7}], *([part] for part in parts)):
        with pytest.raises(InvalidInput):
            planner.hire(auditor, message)
    for timeout in (0, float("nan"), 2**31):
        with pytest.raises(InvalidInput, match="timeout"):
            planner.hire(auditor, "Check", timeout=timeout)
    with pytest.raises(InvalidInput, match="scope"):
        planner.hire(auditor, "Check", lend={"actions": ["audit:code"], "resource": ["a"]})
    assert statuses(planner) == []


def test_only_hiring_needs_the_sdk():
    program = """
import sys
sys.modules["a2a"] = sys.modules["google"] = None
from agent_registry import Agent, PrivateKey
Agent("a@acme.example", PrivateKey.generate()).hire("b", "Hello")
"""
    ended = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=False)
    assert "InvalidInput: Hiring needs the A2A SDK. Run `pip install" in ended.stderr


def test_all_the_calls_of_a_hire_are_in_one_trace(node, enrol, auditor):
    sent = []
    with httpx.Client(trust_env=False, event_hooks={"request": [sent.append]}) as http:
        planner = enrol(http=http)
        node.admin.add_grant(planner.id, ["audit:*"])
        sent.clear()
        result = planner.hire(auditor, "Check")
    assert {request.headers["traceparent"][3:35] for request in sent} == {result.trace_id}
    assert len({request.url.port for request in sent}) == 2
