"""The members of the node's replies that most callers need. Replies are plain dicts, and may hold more."""

from dataclasses import dataclass
from typing import Any, Literal, NotRequired, TypedDict

DelegationStatus = Literal[
    "pending", "accepted", "completed", "rejected", "revoked", "expired", "reassigned", "returned"
]


class AgentView(TypedDict):
    agent_id: str
    org: str
    status: str
    can_act: bool
    public_key: str
    key_fingerprint: str
    capabilities: list[str]
    owner: str
    tags: list[str]
    metadata: dict[str, Any]
    revision: int
    last_seen: str | None
    stale: bool | None
    suspended_here: NotRequired[bool]
    """This node has suspended a partner's agent, whatever the partner says."""
    status_at_home: NotRequired[str | None]
    """With `suspended_here`: what the partner says, or None if that is not known now."""


class Changed(AgentView):
    approval_id: NotRequired[str]
    old_key_expires: NotRequired[str]
    pending_tasks_reassigned: NotRequired[int]
    pending_tasks_unassigned: NotRequired[int]
    pending_tasks_deferred: NotRequired[int]
    partners: NotRequired[list[dict[str, str]]]
    gateways: NotRequired[str]
    receipt: NotRequired[dict[str, Any]]
    notice: NotRequired[str]


class AgentOutcome(TypedDict):
    agent_id: str
    outcome: str
    """`changed`, `unchanged` if it was as asked already, or `failed`."""
    code: NotRequired[str]
    detail: NotRequired[str]


class ManyChanged(TypedDict):
    outcomes: list[AgentOutcome]
    partners: NotRequired[list[dict[str, str]]]
    gateways: NotRequired[str]
    receipt: NotRequired[dict[str, Any]]


class AuditEntry(TypedDict):
    version: int
    seq: int
    timestamp: str
    registry_action: str
    agent_id: str | None
    initiated_by: str
    authenticated_as: str
    authority: NotRequired[dict[str, Any]]
    reason: str | None
    previous_status: str | None
    new_status: str | None
    key_fingerprint: str | None
    request: dict[str, Any] | None
    records: list[dict[str, Any]]
    previous_hash: str | None
    key_id: str
    hash: str
    signature: str


class CallLimit(TypedDict):
    """So many `calls` in each window of `per`, such as "1h". With `each`, every caller has its own count."""

    calls: int
    per: str
    each: NotRequired[bool]


class LimitUse(TypedDict):
    calls: int
    callers: NotRequired[int]
    resets_at: str
    restored: NotRequired[bool]


class Grant(TypedDict):
    grant_id: str
    name: NotRequired[str]
    to: str
    fingerprint: str | None
    capabilities: list[str]
    acting_for: NotRequired[str]
    holding: str | None
    when: str | None
    limit: NotRequired[CallLimit]
    limit_use: NotRequired[LimitUse]
    approvers: NotRequired[list[str]]
    until: str | None
    reason: str | None
    status: Literal["active", "expired", "removed", "peer_removed"]
    replaced_by: NotRequired[str]
    granted_by: str
    created_at: str
    last_used_at: NotRequired[str | None]


class RemovedGrant(Grant):
    partners: NotRequired[list[dict[str, str]]]
    gateways: NotRequired[str]
    receipt: NotRequired[dict[str, Any]]


class Right(TypedDict):
    capability: str
    source: Literal["capability", "grant", "claim", "delegation"]
    grant_id: NotRequired[str]
    when: NotRequired[str]
    limit: NotRequired[CallLimit]
    limit_use: NotRequired[LimitUse]
    approvers: NotRequired[list[str]]
    grant_name: NotRequired[str]
    until: NotRequired[str]


class RightsVerdict(TypedDict):
    capability: str
    answer: Literal["yes", "no", "conditional"]
    reasons: list[str]


class Rights(TypedDict):
    agent_id: str
    status: str
    can_act: bool
    rights: list[Right]
    verdict: NotRequired[RightsVerdict]


class Heartbeat(TypedDict):
    agent_id: str
    status: str
    last_seen: str


class SearchFailure(TypedDict):
    org: str
    code: str
    detail: str


class Lookups(TypedDict):
    agents: list[AgentView]
    failures: list[dict[str, str]]


class AgentPage(TypedDict):
    agents: list[AgentView]
    next_cursor: NotRequired[str]
    failures: NotRequired[list[SearchFailure]]


@dataclass(frozen=True)
class Found:
    agents: list[AgentView]
    failures: list[SearchFailure]
    """The partners that did not answer, and whose agents are therefore missing."""


class RankedAgent(AgentView):
    score: float
    """Higher is better. It compares only within one search."""


@dataclass(frozen=True)
class SearchResult:
    agents: list[RankedAgent]
    """Best first."""
    failures: list[SearchFailure]
    """The partners that did not answer, and whose agents are therefore missing."""
    notes: list[str]
    """Ways in which the search was worse than usual."""
    more: bool
    """Whether others may match too."""


class SignedMessage(TypedDict):
    agent_id: str
    message: dict[str, Any]
    signature: str


class Verdict(TypedDict):
    valid: bool
    agent_id: str
    reason: str | None


class Scope(TypedDict):
    actions: list[str]
    resources: list[str]
    constraints: list[str]
    data_access: list[str]


class Delegation(TypedDict):
    token_id: str
    token: str
    status: DelegationStatus
    issuer_id: str
    subject_id: str
    scope: Scope
    task: dict[str, Any] | None
    skill: NotRequired[str]
    parent_token_id: str | None
    reassigned_from: str | None
    replaced_by: str | None
    reason: str | None
    expires_at: str


class DelegationVerdict(TypedDict):
    valid: bool
    reason: str | None
    token_id: str | None
    subject_id: str | None
    effective_scope: Scope | None
    chain_depth: int | None
    expires_at: str | None


class Activity(TypedDict):
    capability: str
    verdict: Literal["allowed", "refused", "cut"]
    count: int
    last_at: str


class Service(TypedDict):
    name: str
    url: str
    protocol: str
    capabilities: list[str]
    agent_id: str | None
    guards: int
    alive: bool
    last_seen: str


class SignedInPerson(TypedDict):
    id: str
    name: str | None
    groups: list[str]
    until: str | None


class WhoAmI(TypedDict):
    name: str | None
    role: Literal["admin", "responder", "auditor", "reader", "guard", "owner", "registrar"] | None
    owner: NotRequired[str]
    agents: NotRequired[list[str]]
    person: NotRequired[SignedInPerson]
    display_name: NotRequired[str]
    expires_at: NotRequired[str]
