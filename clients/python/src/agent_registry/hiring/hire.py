"""A hire, from the card to the completed task. docs/hiring.md has each step as it goes over the wire."""

import asyncio
import inspect
import math
import secrets
from collections.abc import Awaitable, Mapping
from contextlib import suppress
from time import monotonic
from typing import Any

import httpx

from ..auth import SignedAuth
from ..errors import Conflict, InvalidInput, RegistryError, TaskFailed
from . import limits
from .answer import Answer, has_content
from .card import Provider, find_provider, is_loopback
from .continuation import thread_in
from .conversation import Conversation
from .hirer import Hirer
from .http import ServiceClient
from .message import check_extras, digest_of, parts_of
from .task import Task
from .types import Content, HireProgress, HireResult, Message, Part, Terms

# A `threading.Event` cannot be awaited, so `cancel` is looked at this often.
_CANCEL_SECONDS = 0.05
# The member of a message's `metadata` that ties it to its task.
_METADATA_KEY = "agent-registry"
_SCOPE = ("actions", "resources", "constraints", "data_access")


class Hiring:
    def __init__(self, agent: Hirer, message: Message, terms: Terms, trace_id: str) -> None:
        if not 0 < terms.timeout <= limits.LONGEST_SECONDS:
            raise InvalidInput("invalid_request", "`timeout` must be positive, and at most 7 days.")
        self._agent = agent
        self._terms = terms
        self._trace_id = trace_id
        check_extras(terms)
        self._thread = None if terms.continuation is None else thread_in(terms.continuation)
        self._parts = [] if self._thread and self._thread.task and not message else parts_of(message)
        self._status: HireProgress | None = None
        self._scope = _scope_of(terms)
        if terms.consent and self._scope:
            raise InvalidInput(
                "invalid_request", "Work for a person lends nothing: a consent cannot be passed on."
            )
        self._salt = secrets.token_hex(32)
        self._notices: list[str] = []
        self._is_at_release_1 = False
        # Outlives a stop, so that a task which is issued after it is withdrawn too.
        self._issuing: asyncio.Task[Task | None] | None = None
        self._cleaning: list[asyncio.Task[None]] = []

    async def run(self, agent_id: str) -> HireResult:
        deadline, cancel = monotonic() + self._terms.timeout, self._terms.cancel
        work = asyncio.create_task(self._get_result(agent_id))
        try:
            while not work.done():
                if cancel and cancel.is_set():
                    raise TaskFailed("cancelled", "The work is cancelled.")
                if (left := deadline - monotonic()) <= 0:
                    raise self._late()
                await asyncio.wait([work], timeout=min(left, _CANCEL_SECONDS if cancel else 1))
            return work.result()
        except BaseException:
            self._clean_up(
                self._withdraw("The work was cancelled." if work.cancel() else "The work gave no result.")
            )
            # As it ends, it asks its agent to stop.
            await asyncio.gather(work, return_exceptions=True)
            raise
        finally:
            if self._cleaning:
                await asyncio.wait(self._cleaning)

    def _late(self) -> TaskFailed:
        detail = f"There was no result within {self._terms.timeout:g} s, so the work is cancelled."
        status = self._status
        if status and status.state == "auth-required":
            detail += f" The agent waited for authorisation: {status.text[:500]!r}"
        return TaskFailed("deadline_passed", detail, {"state": status.state} if status else {})

    async def _get_result(self, agent_id: str) -> HireResult:
        local_id, _, org = agent_id.partition("@")
        agent_id = f"{local_id}@{org or await self._agent.registry.org()}"
        if self._thread and self._thread.agent_id != agent_id:
            detail = f"That continuation is of another agent than {agent_id}. Name the agent that gave it."
            raise InvalidInput("invalid_request", detail)
        if self._terms.consent:
            self._terms.consent.require_at(agent_id.partition("@")[2])
        provider: Provider | None
        provider = await self._find(agent_id)
        self._issuing = asyncio.create_task(self._issue(provider))
        task = await asyncio.shield(self._issuing)
        if self._is_at_release_1:
            await self._notify(
                agent_id,
                f"The node of {provider.org} is of release 1, so this call has no task: "
                f"it will not move if {agent_id} is revoked.",
            )
        await self._report(
            HireProgress(
                type="started", agent_id=agent_id, task_id=self._task_id(task), trace_id=self._trace_id
            )
        )

        moved_from: list[str] = []
        while not (answer := await self._attempt(agent_id, provider, task)):
            if not task or (self._is_at_release_1 and task.is_open):
                raise TaskFailed("task_failed", f"{agent_id} was revoked, and there is no task to move.")
            await task.follow()
            moved_from.append(agent_id)
            subject, _, org = task.delegation["subject_id"].partition("@")
            agent_id, provider = f"{subject}@{org or await self._agent.registry.org()}", None
            await self._report(
                HireProgress(
                    type="moved", agent_id=agent_id, moved_from=moved_from[-1], task_id=self._task_id(task)
                )
            )
        content = answer.content
        if answer.state == "completed" and not has_content(content.parts):
            await self._notify(agent_id, f"{agent_id} completed the work, but its result is empty.")
        return HireResult(
            state=answer.state,
            message=answer.words,
            continuation=answer.continuation,
            agent_id=agent_id,
            text=content.text,
            parts=content.parts,
            artifacts=answer.artifacts,
            task_id=self._task_id(task),
            trace_id=self._trace_id,
            salt=self._salt,
            moved_from=moved_from,
            notices=self._notices,
        )

    async def _find(self, agent_id: str) -> Provider:
        provider = await find_provider(self._agent.registry, agent_id)
        address = provider.address
        if address.scheme == "http" and not is_loopback(address.host):
            origin = f"http://{address.netloc.decode()}"
            await self._notify(
                agent_id, f"{origin} is plain HTTP, so the message and the token travel unencrypted."
            )
        return provider

    async def _issue(self, provider: Provider) -> Task | None:
        """At a partner on release 1 there is no task, but there may still be something to lend."""
        # A task rests on the agent's own rights, would outlast her consent, and is in a log that every reader sees.
        if self._terms.consent:
            return None
        skill = self._skill(provider)
        if skill is None:
            raise InvalidInput("invalid_request", f"{provider.id} shows no skill. Name the one to ask for.")
        # A little longer, so that the deadline is what ends the work.
        minutes = min(math.ceil(self._terms.timeout / 60) + 1, limits.LONGEST_SECONDS // 60)
        lending = {**self._scope, "ttl_minutes": minutes}
        work: dict[str, Any] = {"digest": digest_of(self._parts, self._salt)}
        # No other agent knows what was said before.
        if not self._terms.reassign or self._thread:
            work["reassign"] = False
        try:
            return Task(
                self._agent, await self._agent.delegate(provider.id, skill=skill, task=work, **lending)
            )
        except Conflict as error:
            if error.code != "peer_too_old":
                raise
        self._is_at_release_1 = True
        return Task(self._agent, await self._agent.delegate(provider.id, **lending)) if self._scope else None

    def _skill(self, provider: Provider) -> str | None:
        return provider.first_skill if self._terms.skill is None else self._terms.skill

    async def _attempt(self, agent_id: str, provider: Provider | None, task: Task | None) -> Answer | None:
        """None if the agent lost the work. What a revoked agent says does not count, even if it was not cut off."""
        talking = asyncio.create_task(self._converse(agent_id, provider, task))
        watching = asyncio.create_task(task.watch() if task else asyncio.Event().wait())
        try:
            await asyncio.wait([talking, watching], return_when=asyncio.FIRST_COMPLETED)
            if not talking.done():
                watching.result()
                return None
            if not isinstance(talking.exception(), RegistryError | None):
                return talking.result()
            if await self._is_revoked(agent_id):
                if task and not self._is_at_release_1:
                    task.hurry()
                    await watching
                return None
            if task and task.is_taken_away:
                return None
            answer = talking.result()
            return answer if await self._end(agent_id, task, answer.state == "completed") else None
        finally:
            talking.cancel()
            watching.cancel()
            await asyncio.gather(talking, watching, return_exceptions=True)

    async def _converse(self, agent_id: str, provider: Provider | None, task: Task | None) -> Answer:
        provider = provider or await self._find(agent_id)
        metadata = {}
        if self._terms.consent and (skill := self._skill(provider)):
            metadata = {"skill": skill}
        if task and "skill" in task.delegation:
            metadata = {
                "task_id": task.delegation["token_id"],
                "skill": task.delegation["skill"],
                "salt": self._salt,
            }
        if task and task.delegation["scope"]["actions"]:
            metadata["delegation"] = task.delegation["token"]
        transport = self._agent.registry.connection.transport
        conversation = Conversation(
            provider,
            ServiceClient(
                transport, agent_id, self._auth(provider), self._terms.timeout + limits.GRACE_SECONDS
            ),
            {**self._terms.metadata, _METADATA_KEY: metadata},
            terms=self._terms,
            thread=self._thread,
            report=self._report,
            reply=self._reply,
            on_interruption=task.hurry if task else lambda: None,
        )
        try:
            return await conversation.run(self._parts)
        except BaseException:
            self._clean_up(conversation.cancel())
            raise

    def _auth(self, provider: Provider) -> httpx.Auth | None:
        """A JWT that the agent signs could be redeemed elsewhere, so its audience is never taken from a card."""
        if not self._is_at_release_1:
            consent = self._terms.consent
            return self._agent.auth(org=provider.org, consent=consent.token if consent else None)
        audience = self._terms.audience
        return SignedAuth(lambda: self._agent.headers(audience)) if audience else None

    async def _is_revoked(self, agent_id: str) -> bool:
        """If that cannot be known now, the task's own status decides."""
        try:
            agent = await self._agent.registry.get(agent_id)
        except RegistryError:
            return False
        return "revoked" in (agent["status"], agent.get("status_at_home"))

    async def _end(self, agent_id: str, task: Task | None, is_done: bool) -> bool:
        """False if the task was taken away first. A node that is away does not cost the caller its result."""
        if not task:
            return True
        try:
            if is_done and not self._is_at_release_1:
                return await task.complete()
            await task.withdraw("The work is done." if is_done else "The agent waits for the caller.")
        except RegistryError as error:
            await self._notify(
                agent_id, f"{task.delegation['token_id']} stays open until it expires. {error}"
            )
        return True

    async def _withdraw(self, reason: str) -> None:
        if self._issuing and (task := await self._issuing):
            await task.withdraw(reason)

    def _clean_up(self, step: Awaitable[None]) -> None:
        """It runs beside what comes next. If it fails, the task still expires."""

        async def briefly() -> None:
            with suppress(RegistryError, TimeoutError):
                await asyncio.wait_for(step, limits.GRACE_SECONDS)

        self._cleaning.append(asyncio.create_task(briefly()))

    def _task_id(self, task: Task | None) -> str | None:
        return task.delegation["token_id"] if task and not self._is_at_release_1 else None

    async def _notify(self, agent_id: str, text: str) -> None:
        self._notices.append(text)
        await self._report(HireProgress(type="notice", agent_id=agent_id, text=text))

    async def _report(self, progress: HireProgress) -> None:
        if progress.type == "status":
            self._status = progress
        if self._terms.on_progress:
            await _awaited(self._terms.on_progress(progress))

    async def _reply(self, question: Content) -> list[Part] | None:
        reply = await _awaited(self._terms.on_question and self._terms.on_question(question))
        return None if reply is None else parts_of(reply)


async def _awaited(value: Any) -> Any:
    """A callback may be a function or a coroutine."""
    while inspect.isawaitable(value):
        value = await value
    return value


def _scope_of(terms: Terms) -> dict[str, Any]:
    lend = terms.lend
    if not isinstance(lend, Mapping):
        return {"actions": [lend] if isinstance(lend, str) else list(lend)} if lend else {}
    # Anything else could reach `delegate` as another argument, or be a misspelt limit.
    if "actions" not in lend or lend.keys() - set(_SCOPE):
        raise InvalidInput("invalid_request", f"A scope has actions, and may have {', '.join(_SCOPE[1:])}.")
    return dict(lend)
