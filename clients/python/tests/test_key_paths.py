import pytest

from agent_registry import Agent, InvalidInput, PrivateKey, Registry, sign_message


@pytest.mark.parametrize("form", [str, lambda path: path], ids=["str", "Path"])
def test_a_path_serves_wherever_a_key_does(node, tmp_path, form):
    def saved(name, key=None):
        (key or PrivateKey.generate()).save(tmp_path / name)
        return form(tmp_path / name)

    owner, first, second, third = saved("owner", node.owner_key), saved("1"), saved("2"), saved("3")
    name = tmp_path.name
    with Agent(name, first, node.url) as agent:
        agent.register("platform", ["a", "b"], owner_key=owner)
    with Registry(node.url, read_as=(name, first)) as registry:
        assert registry.verify_message(sign_message(name, first, "hello"))["valid"]
        assert registry.register(f"{name}-2", "platform", key=saved("4"), owner_key=owner)["can_act"]
        assert registry.set_capabilities(name, ["a"], key=first)["capabilities"] == ["a"]
        registry.rotate(name, key=first, new_key=second)
        registry.complete_rotation(name, key=second)
        recovered = registry.recover(name, new_key=third, owner_key=owner)
        assert recovered["public_key"] == PrivateKey.load(third).public_key
        assert registry.revoke(name, key=third)["status"] == "revoked"


def test_a_bad_key_is_named_as_one_and_never_repeated(node, enrol, tmp_path):
    agent = enrol()
    PrivateKey.generate().save(tmp_path / "key")
    pem = (tmp_path / "key").read_text()
    for bad in ("", "a\0b", tmp_path, tmp_path / "missing", __file__, pem, pem.encode(), 7):
        with pytest.raises(InvalidInput, match="invalid_key") as raised:
            node.admin.revoke(agent.id, key=bad)
        assert pem.splitlines()[1] not in repr(raised.value)
    assert node.admin.get(agent.id)["can_act"]
