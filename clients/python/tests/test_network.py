"""Proxies, the User-Agent and traces. The vectors are the TypeScript client's too."""

import asyncio
import json
import os
import socket
import threading
import tomllib
import traceback
from pathlib import Path

import httpx
import pytest

from agent_registry import AsyncRegistry, InvalidInput, Registry, Unavailable, trace
from agent_registry.proxies import proxy_for
from agent_registry.tracing import trace_headers

ROOT = Path(__file__).parents[3]
PROXIES, TRACES = (
    json.loads((ROOT / f"test/vectors/{name}.json").read_text()) for name in ("proxies", "traces")
)
VERSION = tomllib.loads((ROOT / "clients/python/pyproject.toml").read_text())["project"]["version"]
PARENT = TRACES["parents"][0][0]


@pytest.fixture(autouse=True)
def no_proxies(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)


def get(url):
    registry = Registry(url)
    try:
        return registry.connection.call("POST", "/x", {})
    finally:
        registry.close()


def get_async(url):
    async def call():
        async with AsyncRegistry(url) as registry:
            return await registry.connection.call("POST", "/x", {})

    return asyncio.run(call())


@pytest.mark.parametrize("case", PROXIES["choices"])
def test_the_variables_choose_the_proxy(case):
    proxy = proxy_for(httpx.URL(case["url"]), case["env"])
    assert (proxy and proxy.origin) == case["proxy"]


@pytest.mark.parametrize("case", PROXIES["exemptions"])
def test_no_proxy(case):
    env = {"all_proxy": "proxy.test:3128", "no_proxy": case["no_proxy"]}
    hosts = case["direct"] + case["proxied"]
    assert [host for host in hosts if not proxy_for(httpx.URL(f"http://{host}"), env)] == case["direct"]


@pytest.mark.parametrize("value", PROXIES["refused"])
def test_a_bad_proxy_is_not_shown(value):
    with pytest.raises(InvalidInput, match="The variable http_proxy") as raised:
        proxy_for(httpx.URL("http://a.test"), {"http_proxy": value})
    assert "secret" not in "".join(traceback.format_exception(raised.value))


@pytest.mark.parametrize("call", [get, get_async])
def test_a_plain_request_goes_to_the_proxy_and_loopback_does_not(call, service, monkeypatch):
    proxy, local = (
        service(lambda _: (200, {}, {"by": "proxy"})),
        service(lambda _: (200, {}, {"by": "local"})),
    )
    monkeypatch.setenv("HTTP_PROXY", proxy.url.replace("http://", "me:p%40ss@"))
    assert call(local.url) == {"by": "local"}
    with trace({"traceparent": PARENT, "tracestate": "a=1"}):
        assert call("http://acme.invalid") == {"by": "proxy"}
    [asked] = proxy.seen
    assert asked.path == "http://acme.invalid/x"
    assert asked.headers["proxy-authorization"] == "Basic bWU6cEBzcw=="
    assert (asked.headers["traceparent"], asked.headers["tracestate"]) == (PARENT, "a=1")
    assert "traceparent" not in local.seen[0].headers
    for each in (asked, *local.seen):
        assert each.headers.get_all("user-agent") == [f"agent-registry/{VERSION} (python)"]


@pytest.mark.parametrize("call", [get, get_async])
@pytest.mark.parametrize("scheme", ["http", "https"])
@pytest.mark.parametrize("status", [403, 407])
def test_a_refusal_names_the_proxy(call, scheme, status, service, monkeypatch):
    proxy = service(lambda _: (status, {}, "No"))
    monkeypatch.setenv("all_proxy", proxy.url.replace("//", "//me:secret@"))
    with pytest.raises(
        Unavailable, match=rf"(?=.*HTTP {status}).*the proxy {proxy.url} \(all_proxy\)"
    ) as raised:
        call(f"{scheme}://acme.invalid")
    assert "secret" not in str(raised.value)
    assert proxy.seen[0].headers["user-agent"].startswith("agent-registry/")


def test_a_port_that_closes_at_once_is_no_timeout():
    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=lambda: server.accept()[0].close(), daemon=True).start()
        with pytest.raises(Unavailable) as raised:
            get(f"http://127.0.0.1:{server.getsockname()[1]}")
    assert isinstance(raised.value.__cause__, httpx.NetworkError | httpx.RemoteProtocolError)


@pytest.mark.parametrize(("given", "sent"), TRACES["parents"])
def test_an_invalid_traceparent_gives_way_to_a_new_one(given, sent):
    with trace({"traceparent": given}) as trace_id:
        assert trace_id in trace_headers()["traceparent"]
        assert trace_headers()["traceparent"] == sent if sent else trace_id not in given.lower()
    assert trace_headers() == {}


@pytest.mark.parametrize(("given", "sent"), TRACES["states"])
def test_an_invalid_tracestate_is_dropped(given, sent):
    with trace({"traceparent": PARENT, "tracestate": given}):
        assert trace_headers().get("tracestate") == sent
