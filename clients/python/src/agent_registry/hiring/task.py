"""The delegation that stands for the work in the registry, followed from agent to agent."""

import asyncio
from collections.abc import Awaitable
from contextlib import suppress

from ..errors import Conflict, RegistryError, TaskFailed
from ..replies import Delegation
from . import limits
from .hirer import Hirer


class Task:
    def __init__(self, issuer: Hirer, delegation: Delegation) -> None:
        self.delegation = delegation
        self._issuer = issuer
        self._hurried = asyncio.Event()

    @property
    def is_open(self) -> bool:
        return self.delegation["status"] in ("pending", "accepted")

    @property
    def is_taken_away(self) -> bool:
        """An agent that knows the registry may complete its task before its result has arrived."""
        return not self.is_open and self.delegation["status"] != "completed"

    async def watch(self) -> None:
        """Returns when the task is taken from its agent."""
        pause = limits.POLL_SECONDS
        while not self.is_taken_away:
            with suppress(TimeoutError):
                async with asyncio.timeout(pause):
                    await self._hurried.wait()
            pause = limits.pause(0) if self._hurried.is_set() else min(2 * pause, limits.POLL_SECONDS)
            self._hurried.clear()
            # While the node is away, the work goes on.
            with suppress(RegistryError):
                await self._read()

    def hurry(self) -> None:
        """Has `watch` read the task at once, and often for a while."""
        self._hurried.set()

    async def follow(self) -> None:
        """Goes on to the task that replaced this one, or raises why there is none."""
        if replaced_by := self.delegation["replaced_by"]:
            self.delegation = await self._issuer.registry.delegation(replaced_by)
            return
        status, reason = self.delegation["status"], self.delegation["reason"]
        end = "came back, since no other agent could take it" if status == "returned" else f"is {status}"
        extra = {"task_id": self.delegation["token_id"], "delegation_status": status}
        raise TaskFailed("task_failed", f"The task {end}.{f' {reason[:300]!r}' if reason else ''}", extra)

    async def complete(self) -> bool:
        """False if it was taken away first."""
        await self._change(self._issuer.complete(self.delegation))
        return not self.is_taken_away

    async def withdraw(self, reason: str) -> None:
        """Ends it, wherever it has moved. `reason` goes into the log, so it never holds an agent's words."""
        while True:
            if self.is_open:
                await self._change(self._issuer.withdraw(self.delegation, reason))
            if not self.delegation["replaced_by"]:
                return
            await self.follow()

    async def _change(self, changing: Awaitable[Delegation]) -> None:
        try:
            self._learn(await changing)
        except Conflict as error:
            if error.code != "invalid_transition":
                raise
            await self._read()

    async def _read(self) -> None:
        self._learn(await self._issuer.registry.delegation(self.delegation["token_id"]))

    def _learn(self, read: Delegation) -> None:
        """A slow reading may be of an earlier task, or from before this one ended."""
        if read["token_id"] == self.delegation["token_id"] and self.is_open:
            self.delegation = read
