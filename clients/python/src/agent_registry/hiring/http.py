"""The httpx client that the A2A SDK is given. It sends through the agent's own, and bounds what comes back."""

import re
from collections.abc import AsyncIterator, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import httpx

from ..connection import TIMEOUT_SECONDS
from ..errors import Refused, RegistryError, TaskFailed, Unavailable
from ..transport import Transport
from . import limits
from .a2a_errors import reason_in

# By status, and never by the code in the body: the other side must not choose how this client reacts.
_REFUSALS: dict[int, tuple[type[RegistryError], str]] = {
    401: (Refused, "invalid_token"),
    403: (Refused, "forbidden"),
    429: (Unavailable, "rate_limited"),
    502: (Unavailable, "unavailable"),
    503: (Unavailable, "unavailable"),
    504: (Unavailable, "unavailable"),
}
_CAPABILITY = re.compile(r"[!-~]{1,256}")


class ServiceClient(httpx.AsyncClient):
    def __init__(self, transport: Transport, agent_id: str, auth: httpx.Auth | None, patience: float) -> None:
        super().__init__(
            transport=_Through(transport, agent_id),
            auth=auth,
            timeout=httpx.Timeout(TIMEOUT_SECONDS, read=patience),
            # A few compressed bytes could unpack far past the bound.
            headers={"accept-encoding": "identity"},
            trust_env=False,
        )
        self._agent_id = agent_id

    async def send(self, request: httpx.Request, **options: Any) -> httpx.Response:
        """Raises a refusal, which the SDK would report only as text."""
        response = await super().send(request, **options)
        is_problem = response.headers.get("content-type", "").startswith("application/problem+json")
        if response.status_code not in _REFUSALS and (response.is_success or not is_problem):
            return response
        said = ""
        extra: dict[str, Any] = {"agent_id": self._agent_id}
        try:
            with suppress(ValueError, LookupError, TypeError, RecursionError, RegistryError):
                await response.aread()
                problem = response.json()
                said = f" {str(problem['detail'])[:500]!r}"
                if reason := reason_in(problem):
                    extra["a2a_error"] = reason
                missing = problem["all_missing"]
                if isinstance(missing, list) and all(_CAPABILITY.fullmatch(each) for each in missing):
                    extra["all_missing"] = missing
                    # A long list is cut off in the quotation.
                    if len(problem["detail"]) > 500:
                        said += f" All that is missing: {', '.join(missing)}."
        finally:
            await response.aclose()
        kind, code = _REFUSALS.get(response.status_code, (TaskFailed, "task_failed"))
        detail = f"The service of {self._agent_id} answered {response.status_code}.{said}"
        raise kind(code, detail, extra)


class _Through(httpx.AsyncBaseTransport):
    def __init__(self, transport: Transport, agent_id: str) -> None:
        self._transport = transport
        self._agent_id = agent_id

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        with _as_unreachable(self._agent_id):
            response = await self._transport.send(request, client_auth=False)
        # The body is read decoded.
        headers = [each for each in response.headers.raw if each[0].lower() != b"content-encoding"]
        body = _Body(self._transport, response, self._agent_id)
        return httpx.Response(response.status_code, headers=headers, stream=body)


class _Body(httpx.AsyncByteStream):
    def __init__(self, transport: Transport, response: httpx.Response, agent_id: str) -> None:
        self._transport = transport
        self._response = response
        self._agent_id = agent_id

    async def __aiter__(self) -> AsyncIterator[bytes]:
        size = 0
        with _as_unreachable(self._agent_id):
            async for chunk in self._transport.read(self._response):
                size += len(chunk)
                if size > limits.REPLY_BYTES:
                    raise TaskFailed(
                        "body_too_large",
                        f"The reply of {self._agent_id} is over {limits.REPLY_BYTES} bytes. "
                        "Ask it for a link to the result.",
                    )
                yield chunk

    async def aclose(self) -> None:
        await self._transport.release(self._response)


@contextmanager
def _as_unreachable(agent_id: str) -> Iterator[None]:
    try:
        yield
    except httpx.RequestError as error:
        detail = f"The connection to {agent_id} failed: {str(error) or type(error).__name__}"
        raise Unavailable("unreachable", detail, {"agent_id": agent_id}) from error
