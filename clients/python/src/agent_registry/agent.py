"""One agent, with its key, at its own node."""

import logging
import threading
import uuid
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self, cast

import httpx

from .connection import present
from .errors import Conflict, InvalidInput, Refused, RegistryError
from .keys import PrivateKey
from .registry import Registry
from .replies import AgentView, Delegation, Found, Heartbeat, SignedMessage
from .signing import sign_jwt, sign_message, timestamp

_log = logging.getLogger(__name__)


class Agent:
    """With a full ID, such as `bot@acme.example`, no node can have the agent sign for another organisation."""

    def __init__(
        self,
        agent_id: str,
        key: PrivateKey,
        url: str | None = None,
        *,
        token: str | None = None,
        http: httpx.Client | None = None,
    ) -> None:
        org = agent_id.partition("@")[2] or None
        self.registry = Registry(url, token=token, org=org, read_as=(agent_id, key), http=http)
        self._key = key
        self._local_id = self.registry.local_id(agent_id)
        self._closed = threading.Event()
        self._beating: threading.Thread | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._closed.set()
        if self._beating and self._beating is not threading.current_thread():
            self._beating.join()
        self.registry.close()

    @property
    def id(self) -> str:
        return f"{self._local_id}@{self.registry.org}"

    def register(
        self,
        owner: str,
        capabilities: Sequence[str] = (),
        *,
        owner_key: PrivateKey | None = None,
        **fields: Any,
    ) -> AgentView:
        """Needs the owner's key or an admin token. If this key holds the ID, returns that record unchanged."""
        try:
            return self.registry.register(
                self.id, owner, capabilities, key=self._key, owner_key=owner_key, **fields
            )
        except Conflict as error:
            existing = self._own_record() if error.code == "agent_exists" else None
            if not existing:
                raise
        if not existing["can_act"]:
            raise Refused("agent_cannot_act", f"{self.id} is {existing['status']}.")
        return existing

    def heartbeat(self) -> Heartbeat:
        return cast(Heartbeat, self._send("heartbeat", f"/v1/registry/{self._local_id}/heartbeat", {}))

    def keep_alive(self, every: float = 60, on_error: Callable[[RegistryError], None] | None = None) -> None:
        """Sends a heartbeat now, and more from a thread until `close`, a revocation or a replaced key."""
        if not every > 0:
            raise InvalidInput("invalid_config", "`every` must be a positive number of seconds.")
        if self._beating and self._beating.is_alive():
            raise Conflict("already_exists", "Heartbeats are being sent already.")
        self.heartbeat()
        report = on_error or (lambda error: _log.warning("A heartbeat of %s failed: %s", self.id, error))
        self._beating = threading.Thread(target=self._beat, args=(every, report), daemon=True)
        self._beating.start()

    def find(self, capability: str, *, org: str = "*") -> Found:
        """The other agents that hold `capability` and can act, here and at every partner."""
        return self.registry.find(capability, org=org, besides=self._local_id)

    def sign(self, payload: Any) -> SignedMessage:
        return sign_message(self.id, self._key, payload)

    def headers(self, audience: str, delegation: Delegation | str | None = None) -> dict[str, str]:
        """The headers for one call to a guarded service. Do not follow redirects with them."""
        headers = {"Authorization": f"Bearer {sign_jwt(self.id, self._key, audience)}"}
        if delegation is not None:
            headers["Agent-Delegation"] = delegation if isinstance(delegation, str) else delegation["token"]
        return headers

    def access_token(
        self,
        resource: str,
        *,
        org: str | None = None,
        issuer: str | None = None,
        scope: Sequence[str] | None = None,
        delegation: Delegation | str | None = None,
    ) -> str:
        """A new OAuth token for the service at `resource`, from the node of `org`, by default its own.

        Whoever gets the assertion can redeem it, so never pass an `issuer` that a service named.
        """
        at = (issuer or self.registry.token_issuer(org)).rstrip("/")
        subject = delegation["token"] if isinstance(delegation, dict) else delegation
        exchange = "urn:ietf:params:oauth:grant-type:token-exchange"
        form = {
            "grant_type": "client_credentials" if subject is None else exchange,
            "client_assertion_type": "urn:ietf:params:oauth:client-assertion-type:jwt-bearer",
            "client_assertion": sign_jwt(self.id, self._key, at),
            "resource": resource,
            "scope": scope and " ".join(scope),
            "subject_token": subject,
            "subject_token_type": subject and "urn:ietf:params:oauth:token-type:jwt",
        }
        return self.registry.connection.request_token(at, present(form))

    def delegate(
        self,
        subject_id: str,
        actions: Sequence[str],
        *,
        resources: Sequence[str] | None = None,
        constraints: Sequence[str] | None = None,
        data_access: Sequence[str] | None = None,
        ttl_minutes: float | None = None,
        parent_token_id: str | None = None,
        task: Mapping[str, Any] | None = None,
    ) -> Delegation:
        scope = {
            "actions": actions,
            "resources": resources,
            "constraints": constraints,
            "data_access": data_access,
        }
        body = {
            "issuer_id": self._local_id,
            "subject_id": subject_id,
            "scope": present(scope),
            "ttl_minutes": ttl_minutes,
            "parent_token_id": parent_token_id,
            "task": None if task is None else dict(task),
            "nonce": str(uuid.uuid4()),
        }
        return cast(Delegation, self._send("delegation.issue", "/v1/delegation/issue", body))

    def tasks(self) -> list[Delegation]:
        """The delegations to this agent that carry a task and have not ended."""
        # In this order, a task that is accepted between the two lists is not missed.
        pending = list(self.registry.delegations(subject_id=self.id, status="pending"))
        accepted = list(self.registry.delegations(subject_id=self.id, status="accepted"))
        return list(
            {each["token_id"]: each for each in pending + accepted if each["task"] is not None}.values()
        )

    def accept(self, delegation: Delegation | str) -> Delegation:
        return self._act("accept", delegation, None)

    def complete(self, delegation: Delegation | str, reason: str | None = None) -> Delegation:
        return self._act("complete", delegation, reason)

    def reject(self, delegation: Delegation | str, reason: str | None = None) -> Delegation:
        return self._act("reject", delegation, reason)

    def withdraw(
        self, delegation: Delegation | str, reason: str | None = None, *, confirm: bool = False
    ) -> Delegation:
        """Takes back a delegation that this agent issued."""
        return self._act("revoke", delegation, reason, confirm)

    def _own_record(self) -> AgentView | None:
        try:
            existing = self.registry.get(self.id)
        except Refused as error:
            # The node does not take this key for the agent's, so the ID is someone else's.
            if error.code == "invalid_token":
                return None
            raise
        return existing if existing["public_key"] == self._key.public_key else None

    def _beat(self, every: float, report: Callable[[RegistryError], None]) -> None:
        while not self._closed.wait(every):
            try:
                self.heartbeat()
            except RegistryError as error:
                report(error)
                if error.code in ("agent_cannot_act", "invalid_signature"):
                    return

    def _act(
        self, verb: str, delegation: Delegation | str, reason: str | None, confirm: bool = False
    ) -> Delegation:
        token_id = delegation if isinstance(delegation, str) else delegation["token_id"]
        body = {"token_id": token_id, "signed_by": self._local_id, "reason": reason}
        return cast(Delegation, self._send(f"delegation.{verb}", f"/v1/delegation/{verb}", body, confirm))

    def _send(self, action: str, path: str, fields: Mapping[str, Any], confirm: bool = False) -> Any:
        """These calls leave the agent's record alone: they are signed at revision 0, and safe to resend."""
        body = present({**fields, "timestamp": timestamp()})
        signed = self.registry.sign(action, self._local_id, 0, body, {"signature": self._key})
        return self.registry.connection.call(
            "POST", path, signed, {"confirm": confirm or None}, repeatable=True
        )
