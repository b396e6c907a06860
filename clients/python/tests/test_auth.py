import asyncio
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import httpx
import jwt
import pytest

from agent_registry import Agent, AsyncAgent, NotFound, PrivateKey, Refused, Unavailable

METADATA = "/.well-known/oauth-protected-resource"


@pytest.fixture(params=["sync", "async", "sync agent, async httpx"])
def caller(request, node, enrol):
    """Opens a function that sends requests with a new agent's `auth`, in each of its forms."""

    @contextmanager
    def open_caller(*capabilities, **wanted):
        key = PrivateKey.generate()
        agent = enrol(*capabilities, key=key)
        with asyncio.Runner() as runner:
            if request.param == "async":
                agent = AsyncAgent(agent.id, key, node.url)
            auth, http = agent.auth(**wanted), httpx.AsyncClient()

            def send(url, method="GET", times=1, **options):
                async def at_once():
                    calls = (http.request(method, url, auth=auth, **options) for _ in range(times))
                    return await asyncio.gather(*calls)

                if request.param != "sync":
                    return runner.run(at_once())[-1]
                with ThreadPoolExecutor(times) as pool:
                    calls = pool.map(
                        lambda _: node.http.request(method, url, auth=auth, **options), range(times)
                    )
                    return list(calls)[-1]

            send.id = agent.id
            yield send
            runner.run(http.aclose())
            if request.param == "async":
                runner.run(agent.close())

    return open_caller


def tokens(service):
    return [each.headers["authorization"] for each in service.seen if not each.path.startswith(METADATA)]


def test_a_partners_guard_lets_an_agent_in_once_it_is_granted(node, partner, service, caller):
    upstream = service(lambda request: (200, {}, request.headers["agent-id"]))
    with partner.guard(upstream.url, "--protocol", "http", "--capability", "files") as url, caller() as send:
        with pytest.raises(Refused, match="Ask an admin"):
            send(f"{url}/reports")
        partner.admin.add_grant(send.id, ["other"])
        assert send(f"{url}/reports").status_code == 403
        # The token that is kept lacks this right, so the 403 gets a new one.
        grant = partner.admin.add_grant(send.id, ["files"])
        assert send(f"{url}/reports?year=2026").json() == send.id
        partner.admin.remove_grant(grant["grant_id"], confirm=True)
        assert send(f"{url}/reports").status_code == 403


def test_a_grant_has_a_limit_and_approvers(node, partner, service, caller):
    upstream = service(lambda _: (200, {}, {}))
    with partner.guard(upstream.url, "--protocol", "http", "--capability", "files") as url, caller() as send:
        held = partner.admin.add_grant(send.id, ["files"], approvers=["Admin"])
        capped = partner.admin.add_grant(send.id, ["files"], limit={"calls": 2, "per": "366 days"})
        assert (held["approvers"], capped["limit"]["per"]) == (["admin"], "366d")
        assert [send(f"{url}/reports").status_code for _ in range(3)] == [200, 200, 429]
        assert partner.admin.grant(capped["grant_id"])["limit_use"]["calls"] == 2


def test_a_token_is_shared_kept_and_renewed(service, caller, monkeypatch):
    files = service(lambda _: (200, {}, {}))
    with caller("files", "mail", org="acme.example", scope=["files"]) as send:
        send(f"{files.url}/a%20b?secret=1", times=8)
        monkeypatch.setattr("agent_registry.tokens.time", lambda: time.time() + 200)
        send(f"{files.url}/a%20b")
        (token,) = set(tokens(files))
        monkeypatch.setattr("agent_registry.tokens.time", lambda: time.time() + 280)
        send(f"{files.url}/a%20b")
    assert tokens(files)[-1] != token
    claims = jwt.decode(token.removeprefix("Bearer "), options={"verify_signature": False})
    assert (claims["aud"], claims["scope"]) == (f"{files.url}/a%20b", "files")


def test_a_401_is_retried_once_and_what_it_names_is_ignored(service, caller):
    named = service(lambda _: (200, {}, {}))
    challenge = {"www-authenticate": f'Bearer resource_metadata="{named.url}{METADATA}"'}
    files = service(lambda _: (401, challenge, {}))
    with caller("files", org="acme.example") as send:
        assert send(files.url, "POST", content=b"again").status_code == 401
        assert [each.body for each in files.seen] == [b"again", b"again"]
        assert len(set(tokens(files))) == 2
        send(files.url, "POST", files={"streamed": b"once"})
    assert (len(files.seen), named.seen) == (3, [])


def test_metadata_cannot_send_the_assertion_to_a_stranger(node, service, caller):
    stranger = service(lambda _: (200, {}, {}))
    lookalike = f"{node.url}/elsewhere"
    files = service(lambda _: (200, {}, {"authorization_servers": [stranger.url, lookalike]}))
    silent = service(lambda _: (404, {}, {}))
    with caller("files") as send:
        with pytest.raises(Refused, match="peer_not_trusted"):
            send(files.url)
        with pytest.raises(NotFound, match="Name its"):
            send(silent.url)
    assert stranger.seen == tokens(files) == tokens(silent) == []


def test_a_token_does_not_follow_a_redirect_to_another_origin(service, caller):
    other = service(lambda _: (401, {}, {}))
    files = service(lambda _: (307, {"location": other.url}, {}))
    with caller("files", org="acme.example") as send:
        assert send(files.url, "POST", follow_redirects=True).status_code == 401
    assert (len(tokens(files)), tokens(other)) == (1, [None])


def test_a_named_issuer_gets_the_assertion_and_nothing_else(service):
    other = service(lambda _: (200, {}, {}))
    replies = [(307, {"location": other.url}, {}), (200, {}, {"access_token": "a\nb", "expires_in": 300})]
    issuer = service(lambda _: replies.pop(0))
    with httpx.Client(auth=("proxy", "secret"), headers={"x-key": "secret"}, follow_redirects=True) as http:
        agent = Agent(
            "bot@acme.example", PrivateKey.generate(), f"{other.url}/node", token="admin", http=http
        )
        for _ in range(2):
            with pytest.raises(Unavailable, match="issues no access tokens"):
                http.get(other.url, auth=agent.auth(issuer=issuer.url))
    assert other.seen == []
    for request in issuer.seen:
        assert b"client_assertion=" in request.body
        assert (request.headers["authorization"], request.headers["x-key"]) == (None, None)


def test_a_cancelled_call_does_not_fail_those_that_shared_its_request(node, enrol, service):
    key, files = PrivateKey.generate(), service(lambda _: (200, {}, {}))
    agent_id = enrol("files", key=key).id

    async def story():
        async with AsyncAgent(agent_id, key, node.url) as agent, httpx.AsyncClient() as http:
            auth = agent.auth(org="acme.example")
            first, second = (asyncio.create_task(http.get(files.url, auth=auth)) for _ in range(2))
            await asyncio.sleep(0)
            first.cancel()
            return (await second).status_code

    assert (asyncio.run(story()), len(files.seen)) == (200, 1)
