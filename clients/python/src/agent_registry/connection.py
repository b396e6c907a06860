"""HTTP to one node: credentials, bounded replies and safe retries."""

import json
import random
import re
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from datetime import datetime
from typing import Any

import httpx

from .bearer import Bearer
from .blocking import blocking, blocking_iterator
from .errors import InvalidInput, RegistryError, Unavailable, error_of
from .signing import canonical
from .transport import Transport

_ATTEMPTS = 3
_REPLY_BYTES = 16 * 2**20
_MAY_PASS = {"unreachable", "unavailable", "rate_limited", "outcome_unknown", "issuer_unavailable"}
# Three attempts must fit into the minute for which a signed timestamp is good.
TIMEOUT_SECONDS = 15.0
# A confirmation waits for leases, and a lease is at most an hour.
_CONFIRM_SECONDS = 3660.0


def present(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}


def exact_time(time: datetime | str | None, name: str) -> str | None:
    if not isinstance(time, datetime):
        return time
    if time.utcoffset() is None:
        raise InvalidInput("invalid_request", f"`{name}` needs a time zone.")
    return time.isoformat(timespec="milliseconds")


def node_url(url: str) -> str:
    if not re.fullmatch(r"https?://[^\s@?#/]+(/[^\s?#]*)?", url):
        raise InvalidInput("invalid_request", "The URL must be http(s), with no user name or query.")
    return url.rstrip("/")


class AsyncConnection:
    def __init__(
        self, url: str, bearer: Bearer, reader: Callable[[], Awaitable[str]] | None, transport: Transport
    ) -> None:
        self._url = node_url(url)
        self._bearer = bearer
        self._reader = reader
        self.transport = transport

    async def close(self) -> None:
        await self.transport.close()

    async def call(
        self,
        method: str,
        path: str,
        body: Mapping[str, Any] | None = None,
        query: Mapping[str, Any] | None = None,
        *,
        repeatable: bool = False,
        credential: Callable[[], str] | None = None,
        hides_agents: bool = False,
    ) -> Any:
        """A `repeatable` call is one whose very bytes can arrive twice and still apply once.

        A route that `hides_agents` tells a stranger that there is no such agent, where others ask who it is.
        """
        content = None if body is None else canonical(body)
        params = present(query or {})
        asks_who = ("unauthorized", "agent_not_found") if hides_agents else ("unauthorized",)
        if repeatable or method == "GET":
            for attempt in range(1, _ATTEMPTS):
                try:
                    return await self._authorised(method, path, content, params, credential, asks_who)
                except Unavailable as error:
                    if error.code not in _MAY_PASS:
                        raise
                await self.transport.sleep(random.uniform(0.05, 0.1) * 2**attempt)
        return await self._authorised(method, path, content, params, credential, asks_who)

    async def pages(
        self, path: str, query: Mapping[str, Any], cursor: str | None = None
    ) -> AsyncIterator[Any]:
        """`query` is read again for each page, so a caller may lower its `limit` on the way."""
        seen: set[str | None] = set()
        while cursor not in seen:
            seen.add(cursor)
            page = await self.call("GET", path, query={**query, "cursor": cursor})
            yield page
            cursor = page.get("next_cursor")
            if not cursor:
                return
        raise self._unreachable("it repeated a cursor, so its list would never end", self._url)

    async def exchange(
        self, method: str, url: str, patience: float = TIMEOUT_SECONDS, **fields: Any
    ) -> tuple[int, Any]:
        """The status, and the reply's JSON or None. It adds no credential of this connection's."""
        deadline = time.monotonic() + patience
        timeout = httpx.Timeout(TIMEOUT_SECONDS, read=patience)
        at_home = self._is_own(url)
        received = bytearray()
        try:
            # The httpx client's own headers, cookies and auth are meant for the node, and go nowhere else.
            request = (
                self.transport.http.build_request(method, url, timeout=timeout, **fields)
                if at_home
                else httpx.Request(method, url, extensions={"timeout": timeout.as_dict()}, **fields)
            )
            response = await self.transport.send(request, client_auth=at_home)
            try:
                async for chunk in self.transport.read(response):
                    received += chunk
                    if len(received) > _REPLY_BYTES or time.monotonic() > deadline:
                        raise self._unreachable("its reply is too long or too slow", url)
            finally:
                await self.transport.release(response)
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise self._unreachable(str(error) or type(error).__name__, url) from error
        try:
            return response.status_code, json.loads(received)
        except (ValueError, RecursionError):
            return response.status_code, None

    async def _authorised(
        self,
        method: str,
        path: str,
        content: bytes | None,
        params: dict[str, Any],
        credential: Callable[[], str] | None,
        asks_who: tuple[str, ...],
    ) -> Any:
        try:
            return await self._bearer.send(lambda token: self._send(method, path, content, params, token))
        except RegistryError as error:
            if error.code not in asks_who or self._bearer.token:
                raise
            if credential:
                bearer = credential()
            elif self._reader:
                bearer = await self._reader()
            else:
                raise
        return await self._send(method, path, content, params, bearer)

    async def _send(
        self, method: str, path: str, content: bytes | None, params: dict[str, Any], bearer: str | None
    ) -> Any:
        headers = {"accept": "application/json", "content-type": "application/json"}
        if bearer:
            headers["authorization"] = f"Bearer {bearer}"
        confirms = params.get("confirm") or path in ("/v1/confirmation", "/v1/audit/joint-receipt")
        patience = _CONFIRM_SECONDS if confirms else TIMEOUT_SECONDS
        status, reply = await self.exchange(
            method, self._url + path, patience, content=content, params=params, headers=headers
        )
        if 200 <= status < 300 and isinstance(reply, dict):
            return reply
        raise error_of(status, reply)

    def _is_own(self, url: str) -> bool:
        return f"{url}/".startswith(f"{self._url}/")

    def _unreachable(self, cause: str, url: str) -> Unavailable:
        where = f"a registry at {self._url}" if self._is_own(url) else url
        return Unavailable("unreachable", f"Cannot reach {where}: {cause}.")


class Connection:
    """For a route that `Registry` has no method for."""

    def __init__(self, connection: AsyncConnection) -> None:
        self._async = connection

    close = blocking(AsyncConnection.close)
    call = blocking(AsyncConnection.call)
    pages = blocking_iterator(AsyncConnection.pages)
