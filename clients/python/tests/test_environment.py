import json
from pathlib import Path

import pytest

from agent_registry import InvalidInput, Registry
from agent_registry.environment import read_secret

CASES = json.loads((Path(__file__).parents[3] / "test/client/environment.json").read_text(encoding="utf-8"))


@pytest.fixture
def supply(monkeypatch, tmp_path):
    def supply(variable=None, file=None, path=None, times=1, why=None):
        if file is not None:
            path = tmp_path / "token"
            path.write_bytes(file.encode() * times)
        for name, value in {"AGENT_REGISTRY_TOKEN": variable, "AGENT_REGISTRY_TOKEN_FILE": path}.items():
            if value is not None:
                monkeypatch.setenv(name, str(value))

    return supply


@pytest.mark.parametrize("case", CASES["read"], ids=lambda case: case["why"])
def test_a_secret_is_read(supply, case):
    supply(**case)
    assert read_secret("AGENT_REGISTRY_TOKEN") == "secret"


@pytest.mark.parametrize("case", CASES["refused"], ids=lambda case: case["why"])
def test_a_bad_secret_is_refused_and_not_repeated(supply, case):
    supply(**case)
    with pytest.raises(InvalidInput, match=f"AGENT_REGISTRY_TOKEN_FILE.*{case['why']}") as raised:
        Registry()
    assert "hunter2" not in repr(raised.value)


def test_the_node_and_the_token_come_from_the_environment(node, enrol, supply, monkeypatch):
    agent = enrol()
    monkeypatch.setenv("AGENT_REGISTRY_URL", f"{node.url}\n")
    supply(file=f"{node.token}\n")
    with Registry() as registry:
        assert registry.revoke(agent.id)["status"] == "revoked"
