"""One agent's go at the work, over A2A."""

import asyncio
import itertools
import uuid
from collections.abc import AsyncGenerator, Awaitable, Callable, Iterator
from contextlib import aclosing, contextmanager, suppress
from time import monotonic
from typing import Any, TypeVar, cast

import httpx
from a2a.client import ClientCallContext, ClientConfig, ClientFactory
from a2a.types import CancelTaskRequest, GetTaskRequest, SendMessageRequest, StreamResponse
from google.protobuf.json_format import MessageToDict, ParseDict

from ..errors import Refused, RegistryError, TaskFailed, Unavailable
from . import limits
from .a2a_errors import reason_of
from .answer import WAITING, Answer, state_of
from .card import BINDINGS, Provider
from .continuation import Thread
from .questions import reply_to
from .types import Content, HireProgress, Part, Terms

T = TypeVar("T")


class _Interrupted(Exception):
    """The agent may be back in a moment, or have been revoked."""

    def __init__(self, error: Unavailable) -> None:
        self.error = error


def _was_never_sent(error: BaseException | None) -> bool:
    """Only a failure to connect shows that. A 502 or a 503 may come after the agent has had the request."""
    return error is not None and (isinstance(error, httpx.ConnectError) or _was_never_sent(error.__cause__))


class Conversation:
    """`on_interruption` hears that the agent has stopped answering, as it would if it had been revoked."""

    def __init__(
        self,
        provider: Provider,
        http: httpx.AsyncClient,
        metadata: dict[str, Any],
        *,
        terms: Terms,
        thread: Thread | None,
        report: Callable[[HireProgress], Awaitable[None]],
        reply: Callable[[Content], Awaitable[list[Part] | None]],
        on_interruption: Callable[[], None],
    ) -> None:
        self._answer = Answer(thread or Thread(provider.id))
        self._provider = provider
        self._terms = terms
        self._resumes = bool(thread and thread.task)
        # An agent of 0.3 knows the header by another name.
        is_legacy = provider.card.supported_interfaces[0].protocol_version.startswith("0.")
        header = "X-A2A-Extensions" if is_legacy else "A2A-Extensions"
        self._declared = {header: ",".join(terms.extensions)} if terms.extensions else {}
        self._streams = provider.card.capabilities.streaming
        self._metadata = metadata
        self._report = report
        self._reply = reply
        self._on_interruption = on_interruption
        with self._calling():
            config = ClientConfig(httpx_client=http, supported_protocol_bindings=BINDINGS)
            self._client = ClientFactory(config).create(provider.card)

    async def run(self, parts: list[Part]) -> Answer:
        """Returns once the agent has completed the work, or has paused it in a way that the caller takes."""
        answer = self._answer
        await self._turn(parts)
        while answer.state == "input-required" and (reply := await self._reply(answer.words)):
            await self._turn(reply)
        if answer.state == "completed" or answer.state in self._terms.pause_on:
            return answer
        said = answer.message.text and f" It said {answer.message.text[:500]!r}"
        detail = f"{answer.agent_id} left the work as {answer.state}.{said}"
        raise TaskFailed("task_failed", detail, {"agent_id": answer.agent_id, "state": answer.state})

    async def cancel(self) -> None:
        """Asks the agent to stop, if it has work of ours. It may be gone, and then there is no more to do."""
        answer = self._answer
        if answer.task_id and (answer.is_running or answer.is_waiting):
            with suppress(RegistryError, _Interrupted), self._calling():
                await self._client.cancel_task(CancelTaskRequest(id=answer.task_id), context=self._context())

    @property
    def _goes_on(self) -> bool:
        """An agent that waits for authorisation gets it by another way, and then goes on with no further message."""
        state = self._answer.state
        return self._answer.is_running or (state == "auth-required" and state not in self._terms.pause_on)

    def _context(self) -> ClientCallContext:
        return ClientCallContext(service_parameters=dict(self._declared))

    async def _turn(self, parts: list[Part]) -> None:
        """Sends one message, if there is one, and waits until the agent has done all that it will with it."""
        self._answer.begin_turn()
        if not parts or not await self._send_once(parts):
            if not self._answer.task_id:
                raise self._failure("It ended its reply without a task or a message.")
            await self._poll()
        await self._read_rest()

    async def _send_once(self, parts: list[Part]) -> bool:
        """A message that may have arrived is never sent again, as the work could be done twice."""
        answer = self._answer
        is_reply = bool(answer.task_id)
        sent = reply_to(answer.calls, parts) if is_reply else parts
        try:
            return await self._repeat(lambda: self._send(sent, is_reply), _was_never_sent)
        except _Interrupted as interruption:
            if _was_never_sent(interruption.error):
                raise interruption.error from interruption.error.__cause__
            self._on_interruption()
            has_arrived = not is_reply or answer.state != "unknown"
            if answer.task_id and has_arrived:
                return False
            # The task may still move to another agent.
            await asyncio.sleep(limits.GRACE_SECONDS)
            raise interruption.error from interruption.error.__cause__

    async def _send(self, parts: list[Part], is_reply: bool) -> bool:
        """False if the agent has yet to finish."""
        answer = self._answer
        message = {
            "messageId": str(uuid.uuid4()),
            "role": "ROLE_USER",
            "parts": parts,
            "taskId": answer.task_id,
            "contextId": answer.context_id,
            "metadata": self._metadata,
            "extensions": list(self._terms.extensions),
        }
        # A call that waits is not told its task's ID, so it could not cancel.
        # A reply knows the ID, and would be shown the old question.
        configuration = {"returnImmediately": not self._streams and not is_reply}
        request = ParseDict({"message": message, "configuration": configuration}, SendMessageRequest())
        stream = cast(
            AsyncGenerator[StreamResponse, None], self._client.send_message(request, context=self._context())
        )
        async with aclosing(stream):
            while True:
                with self._calling():
                    received = await anext(stream, None)
                    if received is None:
                        return False
                    event = MessageToDict(received)
                # The stream of a reply may open with the task as it stood.
                if not event or (self._streams and is_reply and state_of(event.get("task", {})) in WAITING):
                    continue
                await self._apply(event)
                if not self._goes_on:
                    return True

    async def _poll(self) -> None:
        """For an agent that does not stream, and for a stream that broke while the work went on."""
        request = GetTaskRequest(id=self._answer.task_id, history_length=0)
        for polls in itertools.count(1):
            try:
                task = await self._repeat(lambda: self._get_task(request), lambda _: True)
            except _Interrupted as interruption:
                raise interruption.error from interruption.error.__cause__
            await self._apply({"task": task})
            if not self._goes_on:
                return
            await asyncio.sleep(limits.pause(polls))

    async def _read_rest(self) -> None:
        """The stored task may hold what no event carried: its history, or the artifacts of an earlier call."""
        answer = self._answer
        if not answer.task_id or answer.state != "completed" or (answer.is_explicit and not self._resumes):
            return
        try:
            request = GetTaskRequest(id=answer.task_id)
            task = await self._repeat(lambda: self._get_task(request), lambda _: not answer.content.parts)
        except (RegistryError, _Interrupted) as failure:
            error = failure.error if isinstance(failure, _Interrupted) else failure
            # An agent need not keep a task that has ended. Any other failure matters only with no answer yet.
            if error.code != "task_failed" and not answer.content.parts:
                raise error from error.__cause__
            return
        for progress in answer.take_output(task):
            await self._report(progress)

    async def _get_task(self, request: GetTaskRequest) -> dict[str, Any]:
        with self._calling():
            return MessageToDict(await self._client.get_task(request, context=self._context()))

    async def _repeat(self, call: Callable[[], Awaitable[T]], may_repeat: Callable[[Unavailable], bool]) -> T:
        """Rides out a guard's restart. An agent that has begun the work is waited for longer."""
        patience = limits.OUTAGE_SECONDS if self._answer.task_id else limits.GRACE_SECONDS
        failing_since, tries = None, 0
        while True:
            try:
                return await call()
            except _Interrupted as interruption:
                failing_since = failing_since or monotonic()
                if not may_repeat(interruption.error) or monotonic() - failing_since >= patience:
                    raise
                self._on_interruption()
            tries += 1
            await asyncio.sleep(limits.pause(tries))

    async def _apply(self, event: dict[str, Any]) -> None:
        for progress in self._answer.apply(event):
            await self._report(progress)

    @contextmanager
    def _calling(self) -> Iterator[None]:
        """Around the SDK alone, so that an error of the caller's own callback stays as it is."""
        try:
            yield
        except Unavailable as error:
            raise _Interrupted(error) from None
        except Refused as error:
            # The token endpoint refuses a caller with no right at all, and cannot know what the token was for.
            if error.extra.get("error") != "invalid_scope" or not (needs := self._provider.needs):
                raise
            detail = f"{error.detail} Hiring {self._provider.id} needs {', '.join(needs)}."
            raise Refused(error.code, detail, {**error.extra, "all_missing": needs}) from None
        except RegistryError:
            raise
        except Exception as error:
            raise self._failure(str(error) or type(error).__name__, reason_of(error)) from error

    def _failure(self, cause: str, reason: str | None = None) -> TaskFailed:
        extra = {"agent_id": self._provider.id, **({"a2a_error": reason} if reason else {})}
        detail = (
            f"The call to {self._provider.id} failed{f' with {reason}' if reason else ''}: {cause[:500]!r}"
        )
        required = [
            repr(each.uri[:200]) for each in self._provider.card.capabilities.extensions if each.required
        ]
        if reason == "EXTENSION_SUPPORT_REQUIRED" and required:
            detail += f" Declare the extensions that its card requires: {', '.join(required)}."
        return TaskFailed("task_failed", detail, extra)
