"""A real node, from this checkout's build. It asks every reader for a credential."""

import json
import os
import select
import subprocess
import threading
import uuid
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

import httpx
import pytest

from agent_registry import Agent, PrivateKey, Registry

MAIN = Path(__file__).parents[3] / "dist/cli/main.js"


@contextmanager
def command(*args):
    """Runs a command that serves, and gives its URL."""
    line = ["node", MAIN, *args, "--json", "--port", "0", "--log-level", "silent"]
    with subprocess.Popen(line, stdout=subprocess.PIPE) as process:
        try:
            assert select.select([process.stdout], [], [], 60)[0], f"`{args[0]}` did not start."
            yield json.loads(process.stdout.readline())["url"]
        finally:
            process.terminate()
            try:
                process.wait(30)
            finally:
                process.kill()


@contextmanager
def serve(org, tmp_path_factory):
    for name in [name for name in os.environ if name.startswith("AGENT_REGISTRY_")]:
        del os.environ[name]
    data = tmp_path_factory.mktemp("node") / "data"
    with (
        command("serve", "--org", org, "--data", data, "--reads", "token") as url,
        httpx.Client(trust_env=False) as http,
    ):
        token = (data / "admin-token").read_text()
        admin = Registry(url, token=token, http=http)
        owner_key = PrivateKey.generate()
        owner = {"id": "platform", "public_key": owner_key.public_key, "capabilities": ["*"]}
        admin.connection.call("POST", "/v1/owners", owner)

        def guard(upstream, *flags):
            return command("guard", "--data", data, "--upstream", upstream, *flags)

        yield SimpleNamespace(url=url, http=http, admin=admin, token=token, owner_key=owner_key, guard=guard)


@pytest.fixture(scope="session")
def node(tmp_path_factory):
    with serve("acme.example", tmp_path_factory) as started:
        yield started


@pytest.fixture
def partner(node, tmp_path_factory):
    """A second node, whose claims open no door at the first."""
    with serve("initech.example", tmp_path_factory) as started:
        for home, other in ((started, node), (node, started)):
            anchor = other.admin.connection.call("GET", "/.well-known/agent-registry")
            peer = {name: anchor[name] for name in ("org", "url", "fingerprint")}
            home.admin.connection.call("POST", "/v1/peers", {**peer, "trust_claims": False})
        yield started
        node.admin.connection.call("DELETE", "/v1/peers/initech.example")


@pytest.fixture
def enrol(node):
    def enrol(*capabilities, key=None, http=node.http):
        agent = Agent(f"Bot-{uuid.uuid4().hex}", key or PrivateKey.generate(), node.url, http=http)
        agent.register("platform", capabilities, owner_key=node.owner_key)
        return agent

    return enrol


@pytest.fixture
def service():
    """Starts HTTP servers. `answer` takes a request and gives a status, headers and JSON."""
    servers = []

    def start(answer):
        seen = []

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                body = self.rfile.read(int(self.headers.get("content-length", 0)))
                seen.append(SimpleNamespace(path=self.path, headers=self.headers, body=body))
                status, headers, reply = answer(seen[-1])
                content = json.dumps(reply).encode()
                self.send_response(status)
                for name, value in {**headers, "content-length": len(content)}.items():
                    self.send_header(name, value)
                with suppress(ConnectionError):
                    self.end_headers()
                    self.wfile.write(content)

            do_POST = do_CONNECT = do_GET

            def log_message(self, *_):
                pass

        server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        servers.append(server)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        return SimpleNamespace(url=f"http://127.0.0.1:{server.server_port}", seen=seen)

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()
