"""A node's API: reading, and changing agents."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any, Literal, Self, cast

import httpx

from .connection import Connection, present
from .errors import InvalidInput, Refused, Unavailable
from .keys import PrivateKey
from .replies import (
    Activity,
    AgentView,
    Changed,
    Delegation,
    DelegationStatus,
    DelegationVerdict,
    Found,
    Grant,
    RemovedGrant,
    Rights,
    SearchFailure,
    SignedMessage,
    Verdict,
)
from .signing import sign_jwt, signing_input

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]*(@[A-Za-z0-9.-]+)?")


def _checked(name: str) -> str:
    """A name goes into a path and into signed lines, so it may hold nothing that would alter either."""
    if not _NAME.fullmatch(name):
        raise InvalidInput("invalid_request", f"{name[:80]!r} is not an ID.")
    return name.lower()


class Registry:
    """A change is signed with `key` (the agent's) or `owner_key`, or else rests on an admin `token`.

    `url` and `token` default to AGENT_REGISTRY_URL and AGENT_REGISTRY_TOKEN. With `org`, no node can have
    a key sign for another organisation. `read_as` is an agent's ID or an owner's fingerprint, and its key.
    """

    def __init__(
        self,
        url: str | None = None,
        *,
        token: str | None = None,
        org: str | None = None,
        read_as: tuple[str, PrivateKey] | None = None,
        http: httpx.Client | None = None,
    ) -> None:
        self._org = org and org.lower()
        self.connection = Connection(
            url or os.environ.get("AGENT_REGISTRY_URL") or "http://127.0.0.1:7420",
            (os.environ.get("AGENT_REGISTRY_TOKEN") or None) if token is None else token,
            (lambda: sign_jwt(*read_as, self.org)) if read_as else None,
            http,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.connection.close()

    @property
    def org(self) -> str:
        if not self._org:
            self._org = _checked(self.connection.call("GET", "/.well-known/agent-registry")["org"])
        return self._org

    def local_id(self, agent_id: str) -> str:
        local, _, org = _checked(agent_id).partition("@")
        if org and org != self.org:
            raise Refused("forbidden", f"{agent_id} belongs to {org}. Send this request to that node.")
        return local

    def get(self, agent_id: str) -> AgentView:
        """Looks up `bot`, or a partner's `bot@globex.example`. Decide on `can_act`."""
        return cast(AgentView, self.connection.call("GET", f"/v1/registry/{_checked(agent_id)}"))

    def find(self, capability: str, *, org: str = "*", besides: str | None = None) -> Found:
        """The agents that hold `capability` and can act. If a partner failed and none was found, it raises."""
        agents: list[AgentView] = []
        failed: dict[str, SearchFailure] = {}
        for page in self.connection.pages("/v1/registry", {"capability": capability, "org": org}):
            agents += [agent for agent in page["agents"] if agent["can_act"] and agent["agent_id"] != besides]
            failed |= {failure["org"]: failure for failure in page.get("failures", [])}
        if failed and not agents:
            detail = f"No agent was found, but {', '.join(failed)} could not be searched."
            raise Unavailable("peer_unavailable", detail, {"failures": list(failed.values())})
        return Found(agents, list(failed.values()))

    def verify_message(self, signed: SignedMessage) -> Verdict:
        """Asks the node, which alone knows whether the key is still valid."""
        return cast(Verdict, self.connection.call("POST", "/v1/identity/verify", signed, repeatable=True))

    def verify_delegation(
        self,
        token: str,
        *,
        action: str | None = None,
        resource: str | None = None,
        subject_id: str | None = None,
    ) -> DelegationVerdict:
        body = present({"token": token, "action": action, "resource": resource, "subject_id": subject_id})
        return cast(
            DelegationVerdict, self.connection.call("POST", "/v1/delegation/verify", body, repeatable=True)
        )

    def delegation(self, token_id: str) -> Delegation:
        return cast(Delegation, self.connection.call("GET", f"/v1/delegation/{_checked(token_id)}"))

    def delegations(
        self,
        *,
        subject_id: str | None = None,
        issuer_id: str | None = None,
        status: DelegationStatus | None = None,
    ) -> Iterator[Delegation]:
        query = {"subject_id": subject_id, "issuer_id": issuer_id, "status": status}
        for page in self.connection.pages("/v1/delegation", query):
            yield from page["delegations"]

    def rights(self, agent_id: str, capability: str | None = None) -> Rights:
        """What an agent may do here, and why. With a `capability`, `verdict` explains that one yes or no."""
        path = f"/v1/registry/{_checked(agent_id)}/rights"
        return cast(Rights, self.connection.call("GET", path, query={"capability": capability}))

    def activity(self, agent_id: str) -> list[Activity]:
        """What guards here have counted of an agent's calls, newest first."""
        path = f"/v1/registry/{_checked(agent_id)}/activity"
        return cast(list[Activity], self.connection.call("GET", path)["activity"])

    def token_issuer(self, org: str | None = None) -> str:
        """The address of this node, or of the trusted partner `org`, as this node knows it."""
        anchor = self.connection.call("GET", "/.well-known/agent-registry")
        if org is None or org.lower() == anchor["org"]:
            return str(anchor["url"])
        for issuer in self.connection.call("GET", "/v1/oauth/partners")["issuers"]:
            if issuer["org"] == org.lower():
                return str(issuer["url"])
        raise Refused("peer_not_trusted", f"{org!r} is not a trusted partner of this node.")

    def add_grant(
        self,
        to: str,
        capabilities: Sequence[str],
        *,
        holding: str | None = None,
        when: str | None = None,
        until: datetime | str | None = None,
        reason: str | None = None,
    ) -> Grant:
        """Needs an admin token. `to` is an agent, or a pattern at one partner: `ci-*@globex.example`."""
        if isinstance(until, datetime):
            if until.utcoffset() is None:
                raise InvalidInput("invalid_request", "`until` needs a time zone.")
            until = until.isoformat(timespec="milliseconds")
        terms = present({"holding": holding, "when": when, "until": until, "reason": reason})
        body = {"to": to, "capabilities": capabilities, **terms}
        return cast(Grant, self.connection.call("POST", "/v1/grants", body))

    def grant(self, grant_id: str) -> Grant:
        return cast(Grant, self.connection.call("GET", f"/v1/grants/{_checked(grant_id)}"))

    def grants(
        self, *, to: str | None = None, status: Literal["active", "all"] = "active"
    ) -> Iterator[Grant]:
        """`to` is an ID or a pattern, as the grant names it."""
        for page in self.connection.pages("/v1/grants", {"to": to, "status": status}):
            yield from page["grants"]

    def remove_grant(self, grant_id: str, *, confirm: bool = False) -> RemovedGrant:
        """Needs an admin token. `confirm` waits until no replica or guard of this node honours it."""
        path, query = f"/v1/grants/{_checked(grant_id)}", {"confirm": confirm or None}
        return cast(RemovedGrant, self.connection.call("DELETE", path, query=query, repeatable=True))

    def register(
        self,
        agent_id: str,
        owner: str,
        capabilities: Sequence[str] = (),
        *,
        key: PrivateKey,
        owner_key: PrivateKey | None = None,
        **fields: Any,
    ) -> Changed:
        """`fields` are `tools`, `models`, `tags`, `metadata`, `visibility` and `next_key_fingerprint`."""
        local = self.local_id(agent_id)
        body = {**fields, "agent_id": local, "owner": owner, "capabilities": capabilities}
        body["public_key"] = key.public_key
        signed = self.sign("register", local, 0, body, {"signature": key, "owner_signature": owner_key})
        return cast(Changed, self.connection.call("POST", "/v1/registry/register", signed, repeatable=True))

    def set_capabilities(
        self,
        agent_id: str,
        capabilities: Sequence[str],
        *,
        key: PrivateKey | None = None,
        owner_key: PrivateKey | None = None,
    ) -> Changed:
        """If the agent alone asks for more, nothing changes yet and the reply has an `approval_id`."""
        body = {"capabilities": capabilities}
        return self._change("capabilities", agent_id, body, signature=key, owner_signature=owner_key)

    def update(
        self,
        agent_id: str,
        *,
        key: PrivateKey | None = None,
        owner_key: PrivateKey | None = None,
        **fields: Any,
    ) -> Changed:
        """Each field that is given replaces the old value whole."""
        return self._change("update", agent_id, fields, signature=key, owner_signature=owner_key)

    def rotate(self, agent_id: str, *, key: PrivateKey, new_key: PrivateKey, **fields: Any) -> Changed:
        """Save `new_key` first: once this is sent, only that key can change the record."""
        body = {**fields, "new_public_key": new_key.public_key}
        return self._change("rotate", agent_id, body, signed_by_old_key=key, signed_by_new_key=new_key)

    def complete_rotation(self, agent_id: str, *, key: PrivateKey) -> Changed:
        """Signed by the new key. The old one stops working."""
        return self._change("rotate.complete", agent_id, {}, signature=key)

    def recover(
        self,
        agent_id: str,
        *,
        new_key: PrivateKey,
        owner_key: PrivateKey | None = None,
        confirm: bool = False,
        **fields: Any,
    ) -> Changed:
        body = {**fields, "new_public_key": new_key.public_key}
        return self._change(
            "recover", agent_id, body, confirm, signed_by_new_key=new_key, owner_signature=owner_key
        )

    def suspend(
        self,
        agent_id: str,
        *,
        key: PrivateKey | None = None,
        owner_key: PrivateKey | None = None,
        confirm: bool = False,
        **fields: Any,
    ) -> Changed:
        """`fields` are `reason`, `until` and `on_expiry`. An admin can suspend a partner's agent, here only."""
        return self._change("suspend", agent_id, fields, confirm, signature=key, owner_signature=owner_key)

    def unsuspend(self, agent_id: str, *, owner_key: PrivateKey | None = None, **fields: Any) -> Changed:
        return self._change("unsuspend", agent_id, fields, owner_signature=owner_key)

    def revoke(
        self,
        agent_id: str,
        *,
        key: PrivateKey | None = None,
        owner_key: PrivateKey | None = None,
        confirm: bool = False,
        **fields: Any,
    ) -> Changed:
        """`fields` are `reason` and `reassign_pending`. `confirm` waits for partners and gateways."""
        return self._change("revoke", agent_id, fields, confirm, signature=key, owner_signature=owner_key)

    def sign(
        self,
        action: str,
        agent_id: str,
        revision: int,
        body: Mapping[str, Any],
        proofs: Mapping[str, PrivateKey | None],
    ) -> dict[str, Any]:
        """The text is built here, never taken from the node: a key signs only what its holder meant."""
        text = signing_input(self.org, action, self.local_id(agent_id), revision, body)
        return {**body, **{member: key.signature(text) for member, key in proofs.items() if key}}

    def _revision(self, action: str, local: str, proofs: Mapping[str, PrivateKey | None]) -> int:
        """Read as whoever signs the change: `read_as` may be the very key that is being replaced."""
        owner_key = proofs.get("owner_signature")
        key = owner_key or proofs.get("signature") or proofs.get("signed_by_old_key")
        reader = owner_key.fingerprint if owner_key else local
        challenge = self.connection.call(
            "POST",
            "/v1/registry/challenge",
            {"action": action, "agent_id": local},
            repeatable=True,
            credential=(lambda: sign_jwt(reader, key, self.org)) if key else None,
        )
        return int(challenge["revision"])

    def _change(
        self,
        action: str,
        agent_id: str,
        body: Mapping[str, Any],
        confirm: bool = False,
        **proofs: PrivateKey | None,
    ) -> Changed:
        signed = any(proofs.values())
        may_be_foreign = action in ("suspend", "unsuspend") and not signed
        name = _checked(agent_id) if may_be_foreign else self.local_id(agent_id)
        if signed:
            body = self.sign(action, name, self._revision(action, name, proofs), body, proofs)
        method, suffix = ("PATCH", "") if action == "update" else ("POST", f"/{action.replace('.', '/')}")
        query = {"confirm": confirm or None}
        return cast(Changed, self.connection.call(method, f"/v1/registry/{name}{suffix}", body, query))
