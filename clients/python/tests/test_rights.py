from datetime import UTC, datetime, timedelta

import pytest

from agent_registry import InvalidInput, NotFound, PrivateKey, Refused


def test_a_grant_gives_a_right_until_it_is_removed(node, enrol):
    agent, admin = enrol("build"), node.admin
    until = datetime.now(UTC).replace(microsecond=0) + timedelta(hours=1)
    grant = admin.add_grant(agent.id, ["files:read"], when='method == "GET"', until=until, reason="audit")
    assert datetime.fromisoformat(grant["until"]) == until
    assert admin.grant(grant["grant_id"]) == grant
    assert list(agent.registry.grants(to=agent.id)) == [grant]
    rights = agent.registry.rights(agent.id)["rights"]
    assert [(right["capability"], right["source"]) for right in rights] == [
        ("build", "capability"),
        ("files:read", "grant"),
    ]
    assert admin.rights(agent.id, "files:read")["verdict"]["answer"] == "conditional"

    removed = admin.remove_grant(grant["grant_id"], confirm=True)
    assert (removed["status"], removed["partners"]) == ("removed", [])
    assert admin.rights(agent.id, "files:read")["verdict"]["answer"] == "no"
    assert list(admin.grants(to=agent.id)) == []
    assert [ended["status"] for ended in admin.grants(to=agent.id, status="all")] == ["removed"]


def test_a_bad_grant_changes_nothing(node, enrol):
    agent, admin = enrol(), node.admin
    with pytest.raises(Refused):
        agent.registry.add_grant(agent.id, ["*"])
    with pytest.raises(InvalidInput, match="CEL"):
        admin.add_grant(agent.id, ["a"], when="method ==")
    with pytest.raises(InvalidInput, match="time zone"):
        admin.add_grant(agent.id, ["a"], until=datetime.now(UTC).replace(tzinfo=None))
    with pytest.raises(InvalidInput):
        admin.remove_grant("../peers")
    with pytest.raises(NotFound, match="peer_not_found"):
        admin.add_grant("*@nobody.example", ["a"])
    assert list(admin.grants(to=agent.id, status="all")) == []


def test_a_partners_agent_has_only_its_grants_and_can_be_suspended_here(node, partner):
    partner.admin.register("visitor", "platform", ["*"], key=PrivateKey.generate())
    admin, visitor = node.admin, "visitor@initech.example"
    assert admin.rights(visitor)["rights"] == []
    admin.add_grant("*@initech.example", ["files:read"], holding="audit")
    assert admin.rights(visitor, "files:read")["verdict"]["answer"] == "yes"

    [right] = admin.review(agent=visitor, unused_since="2026-01-01T00:00:00Z")
    assert (right["to"], right["last_used_at"]) == ("*@initech.example", None)
    assert admin.grant_advice(right["id"])["equal"] == []
    [granted] = partner.admin.rights_at("visitor", "acme.example")["grants"]
    assert granted["grant_id"] == right["id"]

    assert admin.suspend(visitor, reason="review", confirm=True)["suspended_here"]
    seen = admin.get(visitor)
    assert (seen["can_act"], seen["status_at_home"]) == (False, "active")
    assert partner.admin.get("visitor")["can_act"]
    with pytest.raises(Refused, match="belongs to"):
        admin.unsuspend(visitor, owner_key=node.owner_key)
    assert admin.unsuspend(visitor)["can_act"]


def test_a_grant_lets_an_agent_ask_for_a_skill_that_it_lacks(node, enrol):
    planner, auditor = enrol(), enrol("audit")
    with pytest.raises(Refused, match="forbidden"):
        planner.delegate(auditor.id, skill="audit", task={})
    node.admin.add_grant(planner.id, ["audit"])
    task = planner.delegate(auditor.id, skill="audit", task={})
    assert (task["skill"], task["scope"]["actions"], auditor.tasks()) == ("audit", [], [task])
    with pytest.raises(InvalidInput, match="scope"):
        planner.delegate(auditor.id, task={})


def test_an_agents_history_has_its_grants(node, enrol):
    agent, admin = enrol("build"), node.admin
    admin.add_grant(agent.id, ["files:read"])
    earlier = datetime.now(UTC) - timedelta(hours=1)
    history = admin.audit_entries(involving=agent.id, since=earlier, order="newest")
    assert [entry["registry_action"] for entry in history] == ["grant.add", "register"]
    assert list(admin.audit_entries(involving=agent.id, until=earlier)) == []


def test_many_agents_are_stopped_with_one_receipt(node, enrol):
    ids = [enrol().id, enrol().id]
    done = node.admin.change_many("suspend", [*ids, "nobody"], receipt=True, reason="left")
    assert [each["outcome"] for each in done["outcomes"]] == ["changed", "changed", "failed"]
    assert len(done["receipt"]["earlier"]) == 1
    again = node.admin.change_many("suspend", ids, confirm=True)
    assert [each["outcome"] for each in again["outcomes"]] == ["unchanged", "unchanged"]
    assert "partners" in again
    with pytest.raises(InvalidInput):
        node.admin.change_many("revoke", ids[0])
