"""The calls that wait for a person's approval."""

from collections.abc import AsyncIterator
from typing import Literal, TypedDict, cast

from .connection import AsyncConnection, present
from .people import segment


class CallApproval(TypedDict):
    approval_id: str
    status: Literal["pending", "approved", "used", "denied", "withdrawn", "expired"]
    service: str
    agent: str
    person: str | None
    person_name: str | None
    tool: str
    arguments: str | None
    """A JSON object as text, so that no number is rounded. None once the request has ended."""
    other_params: str | None
    grant_ids: list[str]
    approvers: list[str]
    may_approve: bool
    requested_at: str
    expires_at: str
    decided_at: str | None
    decided_by: str | None
    reason: str | None
    url: str


class CallApprovals:
    """The client's token is an admin's, or an approver's own JWT."""

    connection: AsyncConnection

    async def call_approvals(self) -> AsyncIterator[CallApproval]:
        """Those that you may see, oldest first."""
        async for page in self.connection.pages("/v1/call-approvals", {}):
            for approval in page["approvals"]:
                yield approval

    async def call_approval(self, approval_id: str) -> CallApproval:
        path = f"/v1/call-approvals/{segment(approval_id)}"
        return cast(CallApproval, await self.connection.call("GET", path))

    async def approve_call(self, approval_id: str) -> CallApproval:
        """Lets that very call run, once."""
        path = f"/v1/call-approvals/{segment(approval_id)}/approve"
        return cast(CallApproval, await self.connection.call("POST", path, repeatable=True))

    async def deny_call(self, approval_id: str, reason: str | None = None) -> CallApproval:
        """The caller is told the `reason`."""
        path, body = f"/v1/call-approvals/{segment(approval_id)}/deny", present({"reason": reason})
        return cast(CallApproval, await self.connection.call("POST", path, body, repeatable=True))
