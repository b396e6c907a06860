"""The changes to an agent's record, and how they are signed."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, Literal, cast

from .connection import AsyncConnection
from .errors import InvalidInput, Refused
from .keys import Key, PrivateKey, load_key
from .replies import AgentOutcome, Changed, ManyChanged
from .signing import sign_jwt, signing_input

_CHANGED_AT_ONCE = 256
_RECEIPT_CHANGES = 1000
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]*(@[A-Za-z0-9.-]+)?")


def checked(name: str) -> str:
    """A name goes into a path and into signed lines, so it may hold nothing that would alter either."""
    if not _NAME.fullmatch(name):
        raise InvalidInput("invalid_request", f"{name[:80]!r} is not an ID.")
    return name.lower()


class AgentChanges:
    def __init__(self, connection: AsyncConnection, org: str | None) -> None:
        self.connection = connection
        self._org = org and org.lower()

    async def org(self) -> str:
        if not self._org:
            anchor = await self.connection.call("GET", "/.well-known/agent-registry")
            self._org = checked(anchor["org"])
        return self._org

    async def local_id(self, agent_id: str) -> str:
        local, _, org = checked(agent_id).partition("@")
        if org and org != await self.org():
            raise Refused("forbidden", f"{agent_id} belongs to {org}. Send this request to that node.")
        return local

    async def register(
        self,
        /,
        agent_id: str,
        owner: str,
        capabilities: Sequence[str] = (),
        *,
        key: Key,
        owner_key: Key | None = None,
        **fields: Any,
    ) -> Changed:
        """`fields` are `tools`, `models`, `tags`, `metadata`, `visibility` and `next_key_fingerprint`."""
        key = load_key(key)
        local = await self.local_id(agent_id)
        body = {**fields, "agent_id": local, "owner": owner, "capabilities": capabilities}
        body["public_key"] = key.public_key
        signed = await self.sign("register", local, 0, body, {"signature": key, "owner_signature": owner_key})
        return cast(
            Changed, await self.connection.call("POST", "/v1/registry/register", signed, repeatable=True)
        )

    async def set_capabilities(
        self,
        agent_id: str,
        capabilities: Sequence[str],
        *,
        key: Key | None = None,
        owner_key: Key | None = None,
    ) -> Changed:
        """If the agent alone asks for more, nothing changes yet and the reply has an `approval_id`."""
        body = {"capabilities": capabilities}
        return await self._change("capabilities", agent_id, body, signature=key, owner_signature=owner_key)

    async def update(
        self,
        /,
        agent_id: str,
        *,
        key: Key | None = None,
        owner_key: Key | None = None,
        **fields: Any,
    ) -> Changed:
        """Each field that is given replaces the old value whole."""
        return await self._change("update", agent_id, fields, signature=key, owner_signature=owner_key)

    async def rotate(self, /, agent_id: str, *, key: Key, new_key: Key, **fields: Any) -> Changed:
        """Save `new_key` first: once this is sent, only that key can change the record."""
        new_key = load_key(new_key)
        body = {**fields, "new_public_key": new_key.public_key}
        return await self._change("rotate", agent_id, body, signed_by_old_key=key, signed_by_new_key=new_key)

    async def complete_rotation(self, agent_id: str, *, key: Key) -> Changed:
        """Signed by the new key. The old one stops working."""
        return await self._change("rotate.complete", agent_id, {}, signature=key)

    async def recover(
        self,
        /,
        agent_id: str,
        *,
        new_key: Key,
        owner_key: Key | None = None,
        confirm: bool = False,
        **fields: Any,
    ) -> Changed:
        new_key = load_key(new_key)
        body = {**fields, "new_public_key": new_key.public_key}
        return await self._change(
            "recover", agent_id, body, confirm, signed_by_new_key=new_key, owner_signature=owner_key
        )

    async def suspend(
        self,
        /,
        agent_id: str,
        *,
        key: Key | None = None,
        owner_key: Key | None = None,
        confirm: bool = False,
        **fields: Any,
    ) -> Changed:
        """`fields` are `reason`, `until` and `on_expiry`. An admin can suspend a partner's agent, here only."""
        return await self._change(
            "suspend", agent_id, fields, confirm, signature=key, owner_signature=owner_key
        )

    async def unsuspend(self, /, agent_id: str, *, owner_key: Key | None = None, **fields: Any) -> Changed:
        return await self._change("unsuspend", agent_id, fields, owner_signature=owner_key)

    async def revoke(
        self,
        /,
        agent_id: str,
        *,
        key: Key | None = None,
        owner_key: Key | None = None,
        confirm: bool = False,
        **fields: Any,
    ) -> Changed:
        """`fields` are `reason` and `reassign_pending`. `confirm` waits for partners and gateways."""
        return await self._change(
            "revoke", agent_id, fields, confirm, signature=key, owner_signature=owner_key
        )

    async def change_many(
        self,
        /,
        action: Literal["suspend", "unsuspend", "revoke", "transfer"],
        agent_ids: Sequence[str],
        *,
        confirm: bool = False,
        receipt: bool = False,
        **fields: Any,
    ) -> ManyChanged:
        """Needs a token. Check for outcomes that `failed`. After an error, a second call finishes the job."""
        if isinstance(agent_ids, str):
            raise InvalidInput("invalid_request", "Give the agents as a list of IDs.")
        home = f"@{await self.org()}"
        ids = list(dict.fromkeys(checked(name).removesuffix(home) for name in agent_ids))
        if receipt and len(ids) > _RECEIPT_CHANGES:
            raise InvalidInput("invalid_request", f"One receipt covers at most {_RECEIPT_CHANGES} agents.")
        outcomes: list[AgentOutcome] = []
        for start in range(0, len(ids), _CHANGED_AT_ONCE):
            body = {**fields, "action": action, "agent_ids": ids[start : start + _CHANGED_AT_ONCE]}
            outcomes += (await self.connection.call("POST", "/v1/agent-changes", body))["outcomes"]

        # An agent that was never suspended, or has always had this owner, has no entry to show.
        shown = ("changed", "unchanged") if action in ("suspend", "revoke") else ("changed",)
        covered = [each["agent_id"] for each in outcomes if each["outcome"] in shown]
        result: ManyChanged = {"outcomes": outcomes}
        if receipt and covered:
            asked = {"action": action, "agent_ids": covered}
            confirmed = result["receipt"] = await self.connection.call(
                "POST", "/v1/audit/joint-receipt", asked
            )
        elif confirm or receipt:
            confirmed = await self.connection.call("POST", "/v1/confirmation")
        else:
            return result
        result["partners"] = [{"org": each["org"], "state": each["state"]} for each in confirmed["partners"]]
        if confirmed.get("gateways"):
            result["gateways"] = confirmed["gateways"]
        return result

    async def sign(
        self,
        action: str,
        agent_id: str,
        revision: int,
        body: Mapping[str, Any],
        proofs: Mapping[str, Key | None],
    ) -> dict[str, Any]:
        """The text is built here, never taken from the node: a key signs only what its holder meant."""
        text = signing_input(await self.org(), action, await self.local_id(agent_id), revision, body)
        return {**body, **{member: key.signature(text) for member, key in _loaded(proofs).items()}}

    async def _revision(self, action: str, local: str, proofs: Mapping[str, PrivateKey]) -> int:
        """Read as whoever signs the change: `read_as` may be the very key that is being replaced."""
        owner_key = proofs.get("owner_signature")
        key = owner_key or proofs.get("signature") or proofs.get("signed_by_old_key")
        reader = owner_key.fingerprint if owner_key else local
        org = await self.org()
        challenge = await self.connection.call(
            "POST",
            "/v1/registry/challenge",
            {"action": action, "agent_id": local},
            repeatable=True,
            credential=(lambda: sign_jwt(reader, key, org)) if key else None,
        )
        return int(challenge["revision"])

    async def _change(
        self,
        action: str,
        agent_id: str,
        body: Mapping[str, Any],
        confirm: bool = False,
        **proofs: Key | None,
    ) -> Changed:
        keys = _loaded(proofs)
        may_be_foreign = action in ("suspend", "unsuspend") and not keys
        name = checked(agent_id) if may_be_foreign else await self.local_id(agent_id)
        if keys:
            body = await self.sign(action, name, await self._revision(action, name, keys), body, keys)
        method, suffix = ("PATCH", "") if action == "update" else ("POST", f"/{action.replace('.', '/')}")
        query = {"confirm": confirm or None}
        return cast(Changed, await self.connection.call(method, f"/v1/registry/{name}{suffix}", body, query))


def _loaded(proofs: Mapping[str, Key | None]) -> dict[str, PrivateKey]:
    """Only None means no key: an empty path must not leave a change to rest on the admin token."""
    return {member: load_key(key) for member, key in proofs.items() if key is not None}
