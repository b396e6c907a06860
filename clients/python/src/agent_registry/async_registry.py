"""A node's API: finding and reading, and grants."""

import builtins
from collections.abc import AsyncIterator, Mapping, Sequence
from datetime import datetime
from typing import Any, Literal, Self, TypedDict, Unpack, cast

import httpx

from .bearer import Bearer, TokenFile
from .call_approvals import CallApprovals
from .calls import CallSearches
from .changes import AgentChanges, checked
from .connection import AsyncConnection, exact_time, present
from .environment import read_variable
from .errors import Refused, Unavailable
from .keys import Key, load_key
from .people import PeopleCalls, segment
from .replies import (
    Activity,
    AgentPage,
    AgentView,
    AuditEntry,
    CallLimit,
    Delegation,
    DelegationStatus,
    DelegationVerdict,
    Found,
    Grant,
    Lookups,
    RemovedGrant,
    Rights,
    SearchFailure,
    SearchResult,
    Service,
    SignedMessage,
    Verdict,
    WhoAmI,
)
from .review import GrantAdvice, HeldRight, PartnerRights
from .signing import sign_jwt
from .transport import AsyncTransport, Transport


class Filters(TypedDict, total=False):
    """All must match, and so must each member of a list. `org` is a partner, or `*` for everyone."""

    capability: str | Sequence[str] | None
    tag: str | Sequence[str] | None
    tool: str | Sequence[str] | None
    model: str | Sequence[str] | None
    status: str | None
    owner: str | None
    stale: bool | None
    org: str | None


class AsyncRegistry(AgentChanges, CallApprovals, CallSearches, PeopleCalls):
    """`Registry`, for asyncio. Its calls are awaited, and so is `org()`."""

    def __init__(
        self,
        url: str | None = None,
        *,
        token: str | Bearer | None = None,
        token_file: TokenFile | None = None,
        org: str | None = None,
        read_as: tuple[str, Key] | None = None,
        http: httpx.AsyncClient | Transport | None = None,
    ) -> None:
        if read_as:
            reader, key = read_as[0], load_key(read_as[1])

        async def credential() -> str:
            return sign_jwt(reader, key, await self.org())

        connection = AsyncConnection(
            url or read_variable("AGENT_REGISTRY_URL") or "http://127.0.0.1:7420",
            token if isinstance(token, Bearer) else Bearer.find(token, token_file),
            credential if read_as else None,
            http if isinstance(http, Transport) else AsyncTransport(http),
        )
        super().__init__(connection, org)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        await self.connection.close()

    async def whoami(self) -> WhoAmI:
        """Whose token this client sends, and with which role. With no token, the name is None."""
        return cast(WhoAmI, await self.connection.call("GET", "/v1/whoami"))

    async def get(self, agent_id: str) -> AgentView:
        """Looks up `bot`, or a partner's `bot@globex.example`. Decide on `can_act`."""
        return cast(AgentView, await self.connection.call("GET", f"/v1/registry/{checked(agent_id)}"))

    async def get_many(self, agent_ids: Sequence[str]) -> Lookups:
        """Up to 100 at once. Those that it could not look up are in `failures`."""
        body = {"agent_ids": [*agent_ids]}
        return cast(Lookups, await self.connection.call("POST", "/v1/lookups", body, repeatable=True))

    async def card(self, agent_id: str) -> dict[str, Any]:
        """The agent's A2A 1.0 card, a partner's too, signed by this node."""
        path = f"/v1/registry/{checked(agent_id)}/.well-known/agent-card.json"
        return cast(dict[str, Any], await self.connection.call("GET", path, hides_agents=True))

    async def list(
        self,
        *,
        q: str | None = None,
        limit: int | None = None,
        cursor: str | None = None,
        **filters: Unpack[Filters],
    ) -> AgentPage:
        """One page of agents. Every word of `q` must appear. With an `org`, check `failures`."""
        query = {**filters, "q": q, "limit": limit, "cursor": cursor}
        return cast(AgentPage, await self.connection.call("GET", "/v1/registry", query=query))

    async def agents(
        self, *, q: str | None = None, page_size: int | None = None, **filters: Unpack[Filters]
    ) -> AsyncIterator[AgentView]:
        """Every agent that `list` would give. If a partner did not answer, it raises after the last one."""
        failed: dict[str, SearchFailure] = {}
        async for page in self.connection.pages("/v1/registry", {**filters, "q": q, "limit": page_size}):
            failed |= _failures(page)
            for agent in page["agents"]:
                yield agent
        if failed:
            raise _inconclusive("There may be more agents", failed)

    async def search(
        self, text: str, *, limit: int | None = None, **filters: Unpack[Filters]
    ) -> SearchResult:
        """The best agents for `text`, here and at partners. If a partner failed and none was found, it raises."""
        reply = await self.connection.call("GET", "/v1/search", query={**filters, "q": text, "limit": limit})
        if reply["failures"] and not reply["agents"]:
            raise _inconclusive("No agent was found", _failures(reply))
        return SearchResult(
            reply["agents"], reply["failures"], reply.get("notes", []), reply.get("more", False)
        )

    async def find(self, capability: str, *, org: str = "*", besides: str | None = None) -> Found:
        """The agents that hold `capability` and can act. If a partner failed and none was found, it raises."""
        agents: list[AgentView] = []
        failed: dict[str, SearchFailure] = {}
        async for page in self.connection.pages("/v1/registry", {"capability": capability, "org": org}):
            agents += [agent for agent in page["agents"] if agent["can_act"] and agent["agent_id"] != besides]
            failed |= _failures(page)
        if failed and not agents:
            raise _inconclusive("No agent was found", failed)
        return Found(agents, list(failed.values()))

    async def verify_message(self, signed: SignedMessage) -> Verdict:
        """Asks the node, which alone knows whether the key is still valid."""
        return cast(
            Verdict, await self.connection.call("POST", "/v1/identity/verify", signed, repeatable=True)
        )

    async def verify_delegation(
        self,
        token: str,
        *,
        action: str | None = None,
        resource: str | None = None,
        subject_id: str | None = None,
    ) -> DelegationVerdict:
        body = present({"token": token, "action": action, "resource": resource, "subject_id": subject_id})
        return cast(
            DelegationVerdict,
            await self.connection.call("POST", "/v1/delegation/verify", body, repeatable=True),
        )

    async def delegation(self, token_id: str) -> Delegation:
        return cast(Delegation, await self.connection.call("GET", f"/v1/delegation/{checked(token_id)}"))

    async def delegations(
        self,
        *,
        subject_id: str | None = None,
        issuer_id: str | None = None,
        status: DelegationStatus | None = None,
    ) -> AsyncIterator[Delegation]:
        query = {"subject_id": subject_id, "issuer_id": issuer_id, "status": status}
        async for page in self.connection.pages("/v1/delegation", query):
            for delegation in page["delegations"]:
                yield delegation

    async def rights(
        self, agent_id: str, capability: str | None = None, *, person: str | None = None
    ) -> Rights:
        """What an agent or `app:ID` may do here, alone or for a `person`. `verdict` explains a `capability`."""
        path, query = f"/v1/registry/{segment(agent_id)}/rights", {"capability": capability, "person": person}
        return cast(Rights, await self.connection.call("GET", path, query=query))

    async def rights_at(self, agent_id: str, org: str) -> PartnerRights:
        """What the partner `org` has granted one of this organisation's agents, and at which services."""
        path = f"/v1/registry/{segment(agent_id)}/partner-rights"
        return cast(PartnerRights, await self.connection.call("GET", path, query={"org": org}))

    async def review(
        self,
        *,
        service: str | None = None,
        capability: str | None = None,
        agent: str | None = None,
        unused_since: str | None = None,
    ) -> AsyncIterator[HeldRight]:
        """Who may use what here, by which right, and when it was last used. `unused_since` is RFC 3339."""
        query = {"service": service, "capability": capability, "agent": agent, "unused_since": unused_since}
        async for page in self.connection.pages("/v1/review", query):
            for right in page["rights"]:
                yield right

    async def activity(self, agent_id: str) -> builtins.list[Activity]:
        """What guards here have counted of an agent's calls, newest first."""
        path = f"/v1/registry/{checked(agent_id)}/activity"
        return cast(list[Activity], (await self.connection.call("GET", path))["activity"])

    async def services(self) -> builtins.list[Service]:
        """The services that guards have announced here."""
        return cast(list[Service], (await self.connection.call("GET", "/v1/services"))["services"])

    async def token_issuers(self) -> dict[str, str]:
        """By organisation, the addresses of this node and of its trusted partners' nodes."""
        own = await self.connection.call("GET", "/.well-known/agent-registry")
        partners = await self.connection.call("GET", "/v1/oauth/partners")
        return {issuer["org"]: issuer["url"] for issuer in (own, *partners["issuers"])}

    async def token_issuer(self, org: str | None = None) -> str:
        """The address of this node, or of the trusted partner `org`, as this node knows it."""
        if org is None or org.lower() == await self.org():
            return str((await self.connection.call("GET", "/.well-known/agent-registry"))["url"])
        if url := (await self.token_issuers()).get(org.lower()):
            return url
        raise Refused("peer_not_trusted", f"{org!r} is not a trusted partner of this node.")

    async def add_grant(
        self,
        to: str,
        capabilities: Sequence[str],
        *,
        name: str | None = None,
        acting_for: str | None = None,
        holding: str | None = None,
        when: str | None = None,
        limit: CallLimit | None = None,
        approvers: Sequence[str] | None = None,
        until: datetime | str | None = None,
        reason: str | None = None,
    ) -> Grant:
        """Needs an admin token. `to` is an agent, `app:ID`, or a pattern such as `ci-*@globex.example`.

        With `acting_for`, a person's name, `group:NAME` or `*`, it holds only under such a person's consent.
        With a `name`, it replaces the grant of that name, and `remove_grant` takes the name too.
        `limit` is such as `{"calls": 100, "per": "1h"}`. One of `approvers` must approve each call.
        """
        until = exact_time(until, "until")
        terms = {"acting_for": acting_for, "holding": holding, "when": when, "until": until, "reason": reason}
        given = present({"name": name, "limit": limit, "approvers": approvers, **terms})
        body = {"to": to, "capabilities": capabilities, **given}
        return cast(Grant, await self.connection.call("POST", "/v1/grants", body))

    async def grant(self, grant_id: str) -> Grant:
        return cast(Grant, await self.connection.call("GET", f"/v1/grants/{checked(grant_id)}"))

    async def grants(
        self, *, to: str | None = None, status: Literal["active", "all"] = "active"
    ) -> AsyncIterator[Grant]:
        """`to` is an ID or a pattern, as the grant names it."""
        async for page in self.connection.pages("/v1/grants", {"to": to, "status": status}):
            for grant in page["grants"]:
                yield grant

    async def grant_advice(self, grant_id: str) -> GrantAdvice:
        """The other rights that allow the same, also once it is removed, and what in it looks mistaken."""
        return cast(GrantAdvice, await self.connection.call("GET", f"/v1/grants/{checked(grant_id)}/advice"))

    async def remove_grant(self, grant_id: str, *, confirm: bool = False) -> RemovedGrant:
        """Needs an admin token. `confirm` waits until no replica or guard of this node honours it."""
        path, query = f"/v1/grants/{checked(grant_id)}", {"confirm": confirm or None}
        return cast(RemovedGrant, await self.connection.call("DELETE", path, query=query, repeatable=True))

    async def audit_entries(
        self,
        *,
        involving: str | None = None,
        since: datetime | str | None = None,
        until: datetime | str | None = None,
        order: Literal["oldest", "newest"] = "oldest",
    ) -> AsyncIterator[AuditEntry]:
        """The audit log. `involving` keeps what is about one agent, ours or a partner's."""
        span = {"since": exact_time(since, "since"), "until": exact_time(until, "until")}
        async for page in self.connection.pages(
            "/v1/audit", {"involving": involving, "order": order, **span}
        ):
            for entry in page["entries"]:
                yield entry


def _failures(reply: Mapping[str, Any]) -> dict[str, SearchFailure]:
    return {failure["org"]: failure for failure in reply.get("failures", [])}


def _inconclusive(outcome: str, failed: Mapping[str, SearchFailure]) -> Unavailable:
    detail = f"{outcome}, but {', '.join(failed)} could not be searched."
    return Unavailable("peer_unavailable", detail, {"failures": list(failed.values())})
