"""What hiring needs of the agent that hires. `AsyncAgent` imports hiring, so it cannot be named here."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import httpx

from ..async_registry import AsyncRegistry
from ..replies import Delegation


class Hirer(Protocol):
    registry: AsyncRegistry

    def headers(self, audience: str) -> dict[str, str]: ...

    def auth(self, *, org: str, consent: str | None = None) -> httpx.Auth: ...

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
        task: Mapping[str, Any] | None = None,
    ) -> Delegation: ...

    async def complete(self, delegation: Delegation) -> Delegation: ...

    async def withdraw(self, delegation: Delegation, reason: str) -> Delegation: ...
