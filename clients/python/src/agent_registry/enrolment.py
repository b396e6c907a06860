"""How an agent comes to hold its ID: by registering, or for a workload that has lost its key, by recovering."""

import base64
import json
import os
import re
import uuid
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from .async_registry import AsyncRegistry
from .errors import Conflict, InvalidInput, NotFound, Refused, RegistryError
from .keys import Key, PrivateKey, load_key
from .replies import AgentView

# A key that was given in place of a path must not become a file's name.
_KEY_TEXT = re.compile(r"PRIVATE KEY|^\s*\{|^(0x)?[0-9a-fA-F]{64}$")


def is_issuers_jwt(token: str | None) -> bool:
    """An issuer names itself by a URL, which no agent or owner does. This only sorts: the node verifies."""
    try:
        _, claims, _ = (token or "").split(".")
        issuer = json.loads(base64.urlsafe_b64decode(f"{claims}=="))["iss"]
    except (ValueError, TypeError, KeyError, RecursionError):
        return False
    return str(issuer).startswith(("http://", "https://"))


def key_of(key: Key | None, is_workload: bool) -> PrivateKey:
    """A workload that has no key makes one, and keeps it in the file if one is named."""
    if key is None:
        if is_workload:
            return PrivateKey.generate()
        raise InvalidInput("invalid_key", "Give a key. Only a workload with an issuer's JWT needs none.")
    path = os.fspath(key) if isinstance(key, str | os.PathLike) else None
    if is_workload and path and not os.path.exists(path) and not _KEY_TEXT.search(path):
        _save_new_key(path)
    return load_key(key)


def _save_new_key(path: str) -> None:
    """The file appears whole or not at all. Of two processes that start together, both get the first's key."""
    draft = f"{path}.{uuid.uuid4()}"
    try:
        PrivateKey.generate().save(draft)
        with suppress(FileExistsError):
            os.link(draft, path)
    except OSError as error:
        detail = f"Cannot save a new key: {error.strerror}. Name a file in a writable folder, or none."
        raise InvalidInput("invalid_key", detail) from None
    finally:
        with suppress(OSError):
            os.unlink(draft)


class Enrolment:
    """`registry` reads as the agent. `workload` sends the issuer's JWT, if there is one."""

    def __init__(self, key: PrivateKey, registry: AsyncRegistry, workload: AsyncRegistry | None) -> None:
        self._key = key
        self._registry = registry
        self._workload = workload
        # Once it has held the ID it never takes it back, or two copies would take turns for ever.
        self._has_held = False

    async def register(
        self,
        agent_id: str,
        owner: str | None,
        capabilities: Sequence[str],
        owner_key: Key | None,
        fields: Mapping[str, Any],
    ) -> AgentView:
        workload = self._workload if owner_key is None else None
        rule = await workload.whoami() if workload else None
        if owner is None and rule:
            owner = rule.get("owner")
        if owner is None:
            raise InvalidInput("invalid_request", "Give `owner`: the credential does not name one.")
        agent: AgentView | None
        try:
            agent = await (workload or self._registry).register(
                agent_id, owner, capabilities, key=self._key, owner_key=owner_key, **fields
            )
        except Conflict as error:
            if error.code != "agent_exists":
                raise
            # An admin or an owner could recover any agent, so a mistyped ID would cost another its key.
            if workload and rule and rule["role"] == "registrar":
                agent = await self._recover(workload, agent_id, fields)
            elif not (agent := await self._own_record(agent_id)):
                raise
        self._has_held = True
        if not agent["can_act"]:
            raise _cannot_act(agent_id, agent)
        return agent

    async def _own_record(self, agent_id: str) -> AgentView | None:
        try:
            existing = await self._registry.get(agent_id)
        except Refused as error:
            # The node does not take this key for the agent's, so the ID is someone else's.
            if error.code == "invalid_token":
                return None
            raise
        return existing if existing["public_key"] == self._key.public_key else None

    async def _recover(self, workload: AsyncRegistry, agent_id: str, fields: Mapping[str, Any]) -> AgentView:
        try:
            existing = await workload.get(agent_id)
        except NotFound:
            detail = f"{agent_id} is registered, and this workload did not enrol it. Choose another ID."
            raise Conflict("agent_exists", detail) from None
        if existing["public_key"] == self._key.public_key:
            return existing
        # A workload that restarts while it is suspended must not write an entry each time.
        if not existing["can_act"]:
            raise _cannot_act(agent_id, existing)
        if self._has_held:
            raise _replaced(agent_id)
        kept = {name: value for name, value in fields.items() if name == "next_key_fingerprint"}
        try:
            reason = "The workload started without its key."
            return await workload.recover(agent_id, new_key=self._key, reason=reason, **kept)
        except RegistryError as error:
            # The reply may have been lost.
            current = existing
            with suppress(RegistryError):
                current = await workload.get(agent_id)
            if current["public_key"] == self._key.public_key:
                return current
            if error.code == "key_in_use" or current["public_key"] != existing["public_key"]:
                raise _replaced(agent_id) from error
            raise


def _cannot_act(agent_id: str, agent: AgentView) -> Refused:
    return Refused("agent_cannot_act", f"{agent_id} is {agent['status']}.", {"agent_status": agent["status"]})


def _replaced(agent_id: str) -> Conflict:
    return Conflict(
        "agent_exists",
        f"{agent_id} has another key now, and this one cannot take it back. Give each running copy an ID of "
        "its own. If this is the only one, start it with a new key.",
    )
