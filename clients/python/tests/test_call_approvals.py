import pytest

from agent_registry import Conflict, Refused


def test_an_admin_decides_on_waiting_calls(node, enrol):
    agent, admin = enrol(), node.admin
    terms = {"to": agent.id, "capabilities": ["files:delete"], "approvers": ["admin"]}
    grant = admin.connection.call("POST", "/v1/grants", terms)

    def hold(arguments):
        call = {"service": "files", "agent": agent.id, "tool": "delete", "grant_ids": [grant["grant_id"]]}
        held = admin.connection.call("POST", "/v1/gateway/holds", {**call, "arguments": arguments})
        return held["approval_id"]

    first, second = hold('{"row":9007199254740993}'), hold("{}")
    assert {approval["approval_id"] for approval in admin.call_approvals()} == {first, second}
    assert admin.call_approval(first)["arguments"] == '{"row":9007199254740993}'
    with pytest.raises(Refused):
        agent.registry.approve_call(first)
    assert admin.approve_call(first)["status"] == "approved"
    assert admin.deny_call(second, "Not today")["reason"] == "Not today"
    with pytest.raises(Conflict, match="denied"):
        admin.approve_call(second)
