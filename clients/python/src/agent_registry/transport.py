"""All that differs between the async client and the sync one: how they send, read and wait."""

import asyncio
import socket
import time
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Any

import httpx

from .blocking import offload
from .errors import InvalidInput
from .routing import USER_AGENT, AsyncRouted, Routed
from .tracing import trace_headers


class Transport(ABC):
    http: httpx.Client | httpx.AsyncClient

    @abstractmethod
    async def send(self, request: httpx.Request, *, client_auth: bool) -> httpx.Response:
        """Follows no redirect, and leaves the body unread. `client_auth` applies the httpx client's `auth`."""

    @abstractmethod
    def read(self, response: httpx.Response) -> AsyncIterator[bytes]: ...

    @abstractmethod
    async def release(self, response: httpx.Response) -> None: ...

    @abstractmethod
    async def sleep(self, seconds: float) -> None: ...

    @abstractmethod
    async def wait(self, outcome: Future[Any], seconds: float) -> None:
        """Until `outcome` is done, or for that long."""

    @abstractmethod
    async def close(self) -> None:
        """Leaves open an httpx client that the caller gave."""


class AsyncTransport(Transport):
    http: httpx.AsyncClient

    def __init__(self, http: httpx.AsyncClient | None) -> None:
        if isinstance(http, httpx.Client):
            raise InvalidInput("invalid_config", "The async client takes an httpx.AsyncClient as `http`.")
        self._owns_http = http is None
        self.http = http or httpx.AsyncClient(transport=AsyncRouted())

    async def send(self, request: httpx.Request, *, client_auth: bool) -> httpx.Response:
        _label(request)
        auth = httpx.USE_CLIENT_DEFAULT if client_auth else None
        return await self.http.send(request, stream=True, auth=auth, follow_redirects=False)

    def read(self, response: httpx.Response) -> AsyncIterator[bytes]:
        return response.aiter_bytes()

    async def release(self, response: httpx.Response) -> None:
        await response.aclose()

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)

    async def wait(self, outcome: Future[Any], seconds: float) -> None:
        await asyncio.wait([asyncio.wrap_future(outcome)], timeout=seconds)

    async def close(self) -> None:
        if self._owns_http:
            await self.http.aclose()


class BlockingTransport(Transport):
    http: httpx.Client

    def __init__(self, http: httpx.Client | None) -> None:
        if isinstance(http, httpx.AsyncClient):
            raise InvalidInput("invalid_config", "An httpx.AsyncClient needs AsyncAgent or AsyncRegistry.")
        self._owns_http = http is None
        self.http = http or httpx.Client(transport=Routed())

    async def send(self, request: httpx.Request, *, client_auth: bool) -> httpx.Response:
        _label(request)
        auth = httpx.USE_CLIENT_DEFAULT if client_auth else None
        return await offload(
            lambda: self.http.send(request, stream=True, auth=auth, follow_redirects=False),
            httpx.Response.close,
        )

    async def read(self, response: httpx.Response) -> AsyncIterator[bytes]:
        chunks = response.iter_bytes()
        while (chunk := await offload(lambda: next(chunks, None))) is not None:
            yield chunk

    async def release(self, response: httpx.Response) -> None:
        stream = response.extensions.get("network_stream")
        connection = stream and stream.get_extra_info("socket")
        # A thread may still be reading, and only a shutdown wakes it. HTTP/2 shares its socket.
        if connection and not response.is_closed and response.http_version != "HTTP/2":
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
        response.close()

    async def sleep(self, seconds: float) -> None:
        await offload(lambda: time.sleep(seconds))

    async def wait(self, outcome: Future[Any], seconds: float) -> None:
        await offload(lambda: wait([outcome], seconds))

    async def close(self) -> None:
        if self._owns_http:
            self.http.close()


def _label(request: httpx.Request) -> None:
    """Adds the User-Agent and the trace, where the caller has set none."""
    if request.headers.get("user-agent", "python-httpx/").startswith("python-httpx/"):
        request.headers["user-agent"] = USER_AGENT
    if "traceparent" not in request.headers:
        request.headers.update(trace_headers())
