"""A real node, from this checkout's build. It asks every reader for a credential."""

import json
import os
import select
import subprocess
import uuid
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import httpx
import pytest

from agent_registry import Agent, PrivateKey, Registry

MAIN = Path(__file__).parents[3] / "dist/cli/main.js"


@contextmanager
def serve(org, tmp_path_factory):
    for name in [name for name in os.environ if name.startswith("AGENT_REGISTRY_")]:
        del os.environ[name]
    data = tmp_path_factory.mktemp("node") / "data"
    flags = [
        "--org",
        org,
        "--data",
        data,
        "--port",
        "0",
        "--reads",
        "token",
        "--log-level",
        "silent",
    ]
    with (
        httpx.Client(trust_env=False) as http,
        subprocess.Popen(["node", MAIN, "serve", "--json", *flags], stdout=subprocess.PIPE) as process,
    ):
        try:
            assert select.select([process.stdout], [], [], 60)[0], "The node did not start."
            url = json.loads(process.stdout.readline())["url"]
            admin = Registry(url, token=(data / "admin-token").read_text(), http=http)
            owner_key = PrivateKey.generate()
            owner = {"id": "platform", "public_key": owner_key.public_key, "capabilities": ["*"]}
            admin.connection.call("POST", "/v1/owners", owner)
            yield SimpleNamespace(url=url, http=http, admin=admin, owner_key=owner_key)
        finally:
            process.kill()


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
def hire(node):
    def hire(*capabilities, key=None, http=node.http):
        agent = Agent(f"Bot-{uuid.uuid4().hex}", key or PrivateKey.generate(), node.url, http=http)
        agent.register("platform", capabilities, owner_key=node.owner_key)
        return agent

    return hire
