"""One agent's go at the work, over A2A."""

import asyncio
import itertools
import uuid
from collections.abc import AsyncGenerator, Awaitable, Callable, Iterator
from contextlib import aclosing, contextmanager, suppress
from time import monotonic
from typing import Any, cast

import httpx
from a2a.client import ClientConfig, ClientFactory
from a2a.types import CancelTaskRequest, GetTaskRequest, SendMessageRequest, StreamResponse
from google.protobuf.json_format import MessageToDict, ParseDict

from ..errors import RegistryError, TaskFailed, Unavailable
from . import limits
from .answer import Answer
from .card import BINDINGS, Provider
from .types import Content, HireProgress, Part

# The member of a message's `metadata` that ties it to its task.
_METADATA_KEY = "agent-registry"


class _Interrupted(Exception):
    """The agent may be back in a moment, or have been revoked."""

    def __init__(self, error: Unavailable) -> None:
        self.error = error


class Conversation:
    """`on_interruption` hears that the agent has stopped answering, as it would if it had been revoked."""

    def __init__(
        self,
        provider: Provider,
        http: httpx.AsyncClient,
        metadata: dict[str, Any],
        *,
        report: Callable[[HireProgress], Awaitable[None]],
        reply: Callable[[Content], Awaitable[list[Part]]] | None,
        on_interruption: Callable[[], None],
    ) -> None:
        self._answer = Answer(provider.id)
        self._streams = provider.card.capabilities.streaming
        self._metadata = metadata
        self._report = report
        self._reply = reply
        self._on_interruption = on_interruption
        with self._calling():
            config = ClientConfig(httpx_client=http, supported_protocol_bindings=BINDINGS)
            self._client = ClientFactory(config).create(provider.card)

    async def run(self, parts: list[Part]) -> Answer:
        """Returns once the agent has completed the work."""
        answer = self._answer
        await self._turn(parts)
        while answer.state == "input-required" and self._reply:
            await self._turn(await self._reply(answer.message))
        if answer.state == "completed":
            return answer
        said = answer.message.text and f" It said {answer.message.text[:500]!r}"
        detail = f"{answer.agent_id} left the work as {answer.state}.{said}"
        raise TaskFailed("task_failed", detail, {"agent_id": answer.agent_id, "state": answer.state})

    async def cancel(self) -> None:
        """Asks the agent to stop, if it has work of ours. It may be gone, and then there is no more to do."""
        answer = self._answer
        if answer.task_id and (answer.is_running or answer.is_waiting):
            with suppress(RegistryError, _Interrupted), self._calling():
                await self._client.cancel_task(CancelTaskRequest(id=answer.task_id))

    async def _turn(self, parts: list[Part]) -> None:
        """Sends one message, and waits until the agent has done all that it will with it."""
        answer = self._answer
        try:
            if await self._send(parts):
                return
        except _Interrupted as interruption:
            self._on_interruption()
            # To send it again could have the work done twice. What is left is to see whether the task moves.
            if not answer.task_id or not answer.is_running:
                await asyncio.sleep(limits.GRACE_SECONDS)
                raise interruption.error from interruption.error.__cause__
        if not answer.task_id:
            raise self._failure("It ended its reply without a task or a message.")
        await self._poll()

    async def _send(self, parts: list[Part]) -> bool:
        """False if the agent has yet to finish."""
        answer = self._answer
        is_reply = bool(answer.task_id)
        message = {
            "messageId": str(uuid.uuid4()),
            "role": "ROLE_USER",
            "parts": parts,
            "taskId": answer.task_id,
            "contextId": answer.context_id,
            "metadata": {_METADATA_KEY: self._metadata},
        }
        # A call that waits is not told its task's ID, so it could not cancel.
        # A reply knows the ID, and would be shown the old question.
        configuration = {"returnImmediately": not self._streams and not is_reply}
        request = ParseDict({"message": message, "configuration": configuration}, SendMessageRequest())
        stream = cast(AsyncGenerator[StreamResponse, None], self._client.send_message(request))
        async with aclosing(stream):
            while True:
                with self._calling():
                    received = await anext(stream, None)
                    if received is None:
                        return False
                    event = MessageToDict(received)
                # The stream of a reply may open with the task as it stood.
                if not event or (self._streams and "task" in event and answer.is_waiting):
                    continue
                await self._apply(event)
                if not answer.is_running and "artifactUpdate" not in event:
                    return True

    async def _poll(self) -> None:
        """For an agent that does not stream, and for a stream that broke while the work went on."""
        request = GetTaskRequest(id=self._answer.task_id, history_length=0)
        failing_since = None
        for polls in itertools.count(1):
            try:
                with self._calling():
                    task = MessageToDict(await self._client.get_task(request))
            except _Interrupted as interruption:
                failing_since = failing_since or monotonic()
                if monotonic() - failing_since >= limits.GRACE_SECONDS:
                    raise interruption.error from interruption.error.__cause__
                self._on_interruption()
            else:
                failing_since = None
                await self._apply({"task": task})
                if not self._answer.is_running:
                    return
            await asyncio.sleep(limits.pause(polls))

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
        except RegistryError:
            raise
        except Exception as error:
            raise self._failure(str(error) or type(error).__name__) from error

    def _failure(self, cause: str) -> TaskFailed:
        agent_id = self._answer.agent_id
        detail = f"The call to {agent_id} failed: {cause[:500]!r}"
        return TaskFailed("task_failed", detail, {"agent_id": agent_id})
