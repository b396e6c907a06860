"""What a review, a grant's advice and a partner say about rights."""

from typing import Literal, NotRequired, TypedDict

from .replies import CallLimit


class HeldRight(TypedDict):
    source: Literal["claim", "grant", "capability", "delegation", "consent"]
    id: str
    name: NotRequired[str]
    to: str
    acting_for: str | None
    capabilities: list[str]
    holding: str | None
    when: str | None
    limit: NotRequired[CallLimit]
    approvers: NotRequired[list[str]]
    bypassed_by: NotRequired[list[str]]
    may_be_bypassed: NotRequired[bool]
    resources: NotRequired[list[str]]
    constraints: NotRequired[list[str]]
    grant_ids: NotRequired[list[str]]
    since: str
    until: str | None
    given_by: str | None
    reason: str | None
    blocked: str | None
    last_used_at: str | None
    used_by: list[str]


class GrantAdvice(TypedDict):
    equal: list[str]
    others: list[HeldRight]
    more: bool
    bypassed_by: list[str]
    bypasses: list[str]
    missing_agent: bool
    unknown_capabilities: list[str]


class PartnerGrant(TypedDict):
    grant_id: str
    capabilities: list[str]
    acting_for: str | None
    holding: str | None
    conditional: bool
    limit: NotRequired[CallLimit]
    needs_approval: NotRequired[bool]
    until: str | None
    services: list[str]
    blocked: str | None


class PartnerService(TypedDict):
    name: str
    url: str
    protocol: str
    alive: bool


class PartnerRights(TypedDict):
    agent_id: str
    org: str
    grants: list[PartnerGrant]
    services: list[PartnerService]
    more: bool
