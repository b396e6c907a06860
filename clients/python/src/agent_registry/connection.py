"""HTTP to one node: credentials, bounded replies and safe retries."""

import json
import random
import re
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import httpx

from .errors import InvalidInput, Refused, Unavailable, error_of
from .signing import canonical

_ATTEMPTS = 3
_REPLY_BYTES = 16 * 2**20
_MAY_PASS = {"unreachable", "unavailable", "rate_limited", "outcome_unknown"}
# Three attempts must fit into the minute for which a signed timestamp is good.
_TIMEOUT_SECONDS = 15.0
# A confirmation waits for leases, and a lease is at most an hour.
_CONFIRM_SECONDS = 3660.0


def present(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}


class Connection:
    def __init__(
        self, url: str, token: str | None, credential: Callable[[], str] | None, http: httpx.Client | None
    ) -> None:
        if not re.fullmatch(r"https?://[^\s@?#/]+(/[^\s?#]*)?", url):
            raise InvalidInput("invalid_request", "The URL must be http(s), with no user name or query.")
        # Checked here because httpx would quote a malformed header, token and all, in its error.
        if token is not None and not re.fullmatch(r"[\x21-\x7e]+", token.strip()):
            raise InvalidInput("invalid_token", "The token is empty, or holds stray characters.")
        self._url = url.rstrip("/")
        self._token = token and token.strip()
        self._credential = credential
        self._owns_http = http is None
        self._http = http or httpx.Client()

    def close(self) -> None:
        if self._owns_http:
            self._http.close()

    def call(
        self,
        method: str,
        path: str,
        body: Mapping[str, Any] | None = None,
        query: Mapping[str, Any] | None = None,
        *,
        repeatable: bool = False,
        credential: Callable[[], str] | None = None,
    ) -> Any:
        """A `repeatable` call is one whose very bytes can arrive twice and still apply once."""
        content = None if body is None else canonical(body)
        params = present(query or {})
        credential = credential or self._credential
        if repeatable or method == "GET":
            for attempt in range(1, _ATTEMPTS):
                try:
                    return self._authorised(method, path, content, params, credential)
                except Unavailable as error:
                    if error.code not in _MAY_PASS:
                        raise
                time.sleep(random.uniform(0.05, 0.1) * 2**attempt)
        return self._authorised(method, path, content, params, credential)

    def pages(self, path: str, query: Mapping[str, Any]) -> Iterator[Any]:
        seen: set[str | None] = set()
        cursor = None
        while cursor not in seen:
            seen.add(cursor)
            page = self.call("GET", path, query={**query, "cursor": cursor})
            yield page
            cursor = page.get("next_cursor")
            if not cursor:
                return
        raise self._unreachable("it repeated a cursor, so its list would never end")

    def request_token(self, issuer: str, form: Mapping[str, Any]) -> str:
        """The issuer may be a partner's node, so it is shown none of this connection's credentials."""
        _, reply = self._exchange("POST", f"{issuer}/oauth/token", _TIMEOUT_SECONDS, data=form)
        fields = reply if isinstance(reply, dict) else {}
        if isinstance(fields.get("access_token"), str):
            return str(fields["access_token"])
        detail = f"{issuer} gave no access token: {str(fields.get('error_description'))[:500]!r}"
        if fields.get("error") in ("invalid_client", "invalid_scope"):
            raise Refused("forbidden" if fields["error"] == "invalid_scope" else "invalid_token", detail)
        if fields.get("error") in (None, "temporarily_unavailable"):
            raise Unavailable("unavailable", detail)
        raise InvalidInput("invalid_request", detail)

    def _authorised(
        self,
        method: str,
        path: str,
        content: bytes | None,
        params: dict[str, Any],
        credential: Callable[[], str] | None,
    ) -> Any:
        try:
            return self._send(method, path, content, params, self._token)
        except Refused as error:
            if error.code != "unauthorized" or self._token or not credential:
                raise
        return self._send(method, path, content, params, credential())

    def _send(
        self, method: str, path: str, content: bytes | None, params: dict[str, Any], bearer: str | None
    ) -> Any:
        headers = {"accept": "application/json", "content-type": "application/json"}
        if bearer:
            headers["authorization"] = f"Bearer {bearer}"
        patience = _CONFIRM_SECONDS if params.get("confirm") else _TIMEOUT_SECONDS
        status, reply = self._exchange(
            method, self._url + path, patience, content=content, params=params, headers=headers
        )
        if 200 <= status < 300 and isinstance(reply, dict):
            return reply
        raise error_of(status, reply)

    def _exchange(self, method: str, url: str, patience: float, **request: Any) -> tuple[int, Any]:
        """The status, and the reply's JSON or None."""
        deadline = time.monotonic() + patience
        timeout = httpx.Timeout(_TIMEOUT_SECONDS, read=patience)
        received = bytearray()
        try:
            with self._http.stream(
                method, url, timeout=timeout, follow_redirects=False, **request
            ) as response:
                for chunk in response.iter_bytes():
                    received += chunk
                    if len(received) > _REPLY_BYTES or time.monotonic() > deadline:
                        raise self._unreachable("its reply is too long or too slow", url)
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise self._unreachable(str(error) or type(error).__name__, url) from error
        try:
            return response.status_code, json.loads(received)
        except (ValueError, RecursionError):
            return response.status_code, None

    def _unreachable(self, cause: str, url: str | None = None) -> Unavailable:
        where = self._url if url is None or url.startswith(self._url) else url
        return Unavailable("unreachable", f"Cannot reach a registry at {where}: {cause}.")
