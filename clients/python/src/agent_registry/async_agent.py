"""One agent, with its key, at its own node."""

import asyncio
import importlib
import logging
import uuid
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self, Unpack, cast

import httpx

from .async_registry import AsyncRegistry
from .auth import token_auth
from .bearer import Bearer, TokenFile
from .calls import CallPage, OwnCallFilters
from .changes import checked
from .connection import present
from .enrolment import Enrolment, is_issuers_jwt, key_of
from .errors import Conflict, InvalidInput, RegistryError
from .hiring.types import Event, HireResult, Lend, Message, OnProgress, OnQuestion, Pause, Terms
from .keys import Key
from .replies import AgentView, Delegation, Found, Heartbeat, SignedMessage
from .shown_consent import ConsentRef, shown_consent
from .signing import sign_jwt, sign_message, timestamp
from .tokens import AccessTokens, Wanted
from .tracing import trace
from .transport import Transport

_log = logging.getLogger("agent_registry.agent")


class AsyncAgent:
    """`Agent`, for asyncio. Given an ID with no organisation, it asks the node for that in `async with`."""

    def __init__(
        self,
        agent_id: str,
        key: Key | None = None,
        url: str | None = None,
        *,
        token: str | None = None,
        token_file: TokenFile | None = None,
        http: httpx.AsyncClient | Transport | None = None,
    ) -> None:
        self._local_id, _, org = checked(agent_id).partition("@")
        bearer = Bearer.find(token, token_file)
        is_workload = is_issuers_jwt(bearer.token)
        self._key = key_of(key, is_workload)
        # An issuer's JWT only enrols the agent: it may read almost nothing, and may expire long before it ends.
        own = Bearer() if is_workload else bearer
        self.registry = AsyncRegistry(url, token=own, org=org, read_as=(agent_id, self._key), http=http)
        transport = self.registry.connection.transport
        workload = AsyncRegistry(url, token=bearer, org=org, http=transport) if is_workload else None
        self._enrolment = Enrolment(self._key, self.registry, workload)
        self._tokens = AccessTokens(self.registry, self._local_id, self._key)
        self._beating: asyncio.Task[None] | None = None

    async def __aenter__(self) -> Self:
        try:
            await self.registry.org()
        except BaseException:
            await self.close()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        if self._beating:
            self._beating.cancel()
            await asyncio.wait([self._beating])
        await self.registry.close()

    @property
    def id(self) -> str:
        if not self.registry._org:
            raise InvalidInput("invalid_config", "Give the agent its full ID, or open it with `async with`.")
        return f"{self._local_id}@{self.registry._org}"

    async def _full_id(self) -> str:
        await self.registry.org()
        return self.id

    async def register(
        self,
        /,
        owner: str | None = None,
        capabilities: Sequence[str] = (),
        *,
        owner_key: Key | None = None,
        **fields: Any,
    ) -> AgentView:
        """Needs the owner's key, an admin token or an issuer's JWT, whose rule may supply `owner`.

        If this key holds the ID, returns that record unchanged. A workload whose rule is a registrar's
        recovers an ID that it enrolled with an earlier key.
        """
        return await self._enrolment.register(await self._full_id(), owner, capabilities, owner_key, fields)

    async def heartbeat(self) -> Heartbeat:
        return cast(Heartbeat, await self._send("heartbeat", f"/v1/registry/{self._local_id}/heartbeat", {}))

    async def keep_alive(
        self, every: float = 60, on_error: Callable[[RegistryError], None] | None = None
    ) -> None:
        """Sends a heartbeat now, and more from a task until `close`, a revocation or a replaced key."""
        await self._first_beat(every, lambda: bool(self._beating and not self._beating.done()))

        async def beat() -> None:
            await asyncio.sleep(every)
            while await self._beat(on_error):
                await asyncio.sleep(every)

        self._beating = asyncio.create_task(beat())

    async def find(self, capability: str, *, org: str = "*") -> Found:
        """The other agents that hold `capability` and can act, here and at every partner."""
        return await self.registry.find(capability, org=org, besides=self._local_id)

    async def calls(
        self, *, limit: int | None = 100, cursor: str | None = None, **filters: Unpack[OwnCallFilters]
    ) -> CallPage:
        """This agent's newest calls, here and at every partner."""
        filters.setdefault("org", "*")
        return await self.registry.calls(agent=self._local_id, limit=limit, cursor=cursor, **filters)

    def sign(self, payload: Any) -> SignedMessage:
        return sign_message(self.id, self._key, payload)

    def headers(self, audience: str, delegation: Delegation | str | None = None) -> dict[str, str]:
        """The headers for one call to a guarded service. Do not follow redirects with them."""
        headers = {"Authorization": f"Bearer {sign_jwt(self.id, self._key, audience)}"}
        if delegation is not None:
            headers["Agent-Delegation"] = delegation if isinstance(delegation, str) else delegation["token"]
        return headers

    async def access_token(
        self,
        resource: str,
        *,
        org: str | None = None,
        issuer: str | None = None,
        scope: Sequence[str] | None = None,
        delegation: Delegation | str | None = None,
        consent: ConsentRef | None = None,
    ) -> str:
        """A new OAuth token for the service at `resource`, from the node of `org`, by default its own.

        Whoever gets the assertion can redeem it, so never pass an `issuer` that a service named.
        """
        wanted = Wanted.of(org, issuer, scope, delegation, consent)
        return (await self._tokens.request(resource, wanted)).token

    def auth(
        self,
        *,
        org: str | None = None,
        issuer: str | None = None,
        scope: Sequence[str] | None = None,
        delegation: Delegation | str | None = None,
        consent: ConsentRef | None = None,
    ) -> httpx.Auth:
        """An `auth` for httpx or httpx2. It gets a token for each guarded URL, keeps it and renews it.

        Without `org` or `issuer`, a service's metadata chooses among this agent's node and its partners'.
        With a person's `consent`, the calls have her rights, at the consent's organisation.
        """
        return token_auth(self._tokens, Wanted.of(org, issuer, scope, delegation, consent))

    async def hire(
        self,
        agent_id: str,
        message: Message,
        *,
        skill: str | None = None,
        lend: Lend | None = None,
        consent: ConsentRef | None = None,
        timeout: float = 600,
        cancel: Event | None = None,
        reassign: bool = True,
        audience: str | None = None,
        on_progress: OnProgress | None = None,
        on_question: OnQuestion | None = None,
        pause_on: Sequence[Pause] = (),
        continuation: str | None = None,
        extensions: Sequence[str] = (),
        metadata: Mapping[str, Any] | None = None,
    ) -> HireResult:
        """Gives an A2A agent work and returns its result, following the task if that agent is revoked.

        `lend` is this agent's capabilities, or a whole scope, for the hired agent to use until the work ends.
        Under a person's `consent` the work has her rights alone, and no task: it lends nothing and never moves.
        `timeout` is in seconds, for all of it. Setting the event `cancel` cancels the work.
        In a state of `pause_on` it returns the agent's question, which a call with that `continuation` answers.
        """
        try:
            # The first import takes long enough to stall the loop.
            await asyncio.to_thread(importlib.import_module, ".hiring.hire", __package__)
            from .hiring.hire import Hiring
        except ImportError as error:
            detail = f"Hiring needs the A2A SDK. Run `pip install 'a2a-sdk>=1.4,<2'`. ({error})"
            raise InvalidInput("invalid_config", detail) from error
        terms = Terms(
            skill,
            lend,
            timeout,
            cancel,
            reassign,
            audience,
            on_progress,
            on_question,
            pause_on,
            continuation,
            extensions,
            metadata or {},
            shown_consent(consent),
        )
        with trace() as trace_id:
            return await Hiring(self, message, terms, trace_id).run(checked(agent_id))

    async def delegate(
        self,
        subject_id: str,
        actions: Sequence[str] | None = None,
        *,
        skill: str | None = None,
        resources: Sequence[str] | None = None,
        constraints: Sequence[str] | None = None,
        data_access: Sequence[str] | None = None,
        ttl_minutes: float | None = None,
        parent_token_id: str | None = None,
        task: Mapping[str, Any] | None = None,
    ) -> Delegation:
        """Lends `actions`. A `task` may name the `skill` that it asks of the subject, and then need lend none."""
        scope = {
            "actions": actions,
            "resources": resources,
            "constraints": constraints,
            "data_access": data_access,
        }
        body = {
            "issuer_id": self._local_id,
            "subject_id": subject_id,
            "scope": present(scope) or None,
            "skill": skill,
            "ttl_minutes": ttl_minutes,
            "parent_token_id": parent_token_id,
            "task": None if task is None else dict(task),
            "nonce": str(uuid.uuid4()),
        }
        return cast(Delegation, await self._send("delegation.issue", "/v1/delegation/issue", body))

    async def tasks(self) -> list[Delegation]:
        """The delegations to this agent that carry a task and have not ended."""
        # In this order, a task that is accepted between the two lists is not missed.
        listed = [
            each
            for status in ("pending", "accepted")
            async for each in self.registry.delegations(subject_id=await self._full_id(), status=status)
        ]
        return list({each["token_id"]: each for each in listed if each["task"] is not None}.values())

    async def accept(self, delegation: Delegation | str) -> Delegation:
        return await self._act("accept", delegation, None)

    async def complete(self, delegation: Delegation | str, reason: str | None = None) -> Delegation:
        return await self._act("complete", delegation, reason)

    async def reject(self, delegation: Delegation | str, reason: str | None = None) -> Delegation:
        return await self._act("reject", delegation, reason)

    async def withdraw(
        self, delegation: Delegation | str, reason: str | None = None, *, confirm: bool = False
    ) -> Delegation:
        """Takes back a delegation that this agent issued."""
        return await self._act("revoke", delegation, reason, confirm)

    async def _first_beat(self, every: float, is_beating: Callable[[], bool]) -> None:
        if not every > 0:
            raise InvalidInput("invalid_config", "`every` must be a positive number of seconds.")
        if not is_beating():
            await self.heartbeat()
        # Asked again, since another call may have started them meanwhile.
        if is_beating():
            raise Conflict("already_exists", "Heartbeats are being sent already.")

    async def _beat(self, on_error: Callable[[RegistryError], None] | None) -> bool:
        """Whether to go on."""
        try:
            await self.heartbeat()
        except RegistryError as error:
            if on_error:
                on_error(error)
            else:
                _log.warning("A heartbeat of %s failed: %s", self.id, error)
            return error.code not in ("agent_cannot_act", "invalid_signature")
        return True

    async def _act(
        self, verb: str, delegation: Delegation | str, reason: str | None, confirm: bool = False
    ) -> Delegation:
        token_id = delegation if isinstance(delegation, str) else delegation["token_id"]
        body = {"token_id": token_id, "signed_by": self._local_id, "reason": reason}
        return cast(
            Delegation, await self._send(f"delegation.{verb}", f"/v1/delegation/{verb}", body, confirm)
        )

    async def _send(self, action: str, path: str, fields: Mapping[str, Any], confirm: bool = False) -> Any:
        """These calls leave the agent's record alone: they are signed at revision 0, and safe to resend."""
        body = present({**fields, "timestamp": timestamp()})
        signed = await self.registry.sign(action, self._local_id, 0, body, {"signature": self._key})
        return await self.registry.connection.call(
            "POST", path, signed, {"confirm": confirm or None}, repeatable=True
        )
