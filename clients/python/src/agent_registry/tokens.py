"""One agent's access tokens.

Whoever holds an assertion can redeem it, so one goes only to a node that the federation names, or to an
issuer that the caller does.
"""

import re
import threading
from collections import OrderedDict
from collections.abc import Awaitable, Callable, Hashable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from time import time
from typing import Any, Self

import httpx

from .async_registry import AsyncRegistry
from .connection import TIMEOUT_SECONDS, node_url, present
from .errors import InvalidInput, NotFound, Refused, RegistryError, Unavailable
from .keys import PrivateKey
from .replies import Delegation
from .shown_consent import ConsentRef, shown_consent
from .signing import sign_jwt

_KEPT = 256
_RENEW_BEFORE_SECONDS = 30
# A partner that is removed or moves gets no assertion after this long.
_ISSUER_SECONDS = 60
# Finding the issuer and asking it is a handful of calls, some sent three times.
_PENDING_SECONDS = 10 * TIMEOUT_SECONDS


@dataclass(frozen=True)
class Wanted:
    """Whose token, and for what."""

    org: str | None
    issuer: str | None
    scope: str | None
    subject_token: str | None = field(repr=False)
    """A delegation or a consent."""
    is_for_person: bool

    @classmethod
    def of(
        cls,
        org: str | None,
        issuer: str | None = None,
        scope: Sequence[str] | None = None,
        delegation: Delegation | str | None = None,
        consent: ConsentRef | None = None,
    ) -> Self:
        subject_token = delegation["token"] if isinstance(delegation, dict) else delegation
        if shown := shown_consent(consent):
            if delegation is not None:
                raise InvalidInput("invalid_request", "Give `consent` or `delegation`, not both.")
            shown.require_at(org)
            org, subject_token = shown.at, shown.token
        return cls(
            org,
            node_url(issuer) if issuer else None,
            scope if scope is None or isinstance(scope, str) else " ".join(scope),
            subject_token,
            shown is not None,
        )


@dataclass(frozen=True)
class Issued:
    token: str = field(repr=False)
    renew_at: float


class AccessTokens:
    def __init__(self, registry: AsyncRegistry, local_id: str, key: PrivateKey) -> None:
        self._registry = registry
        self._local_id = local_id
        self._key = key
        self.transport = registry.connection.transport
        # An outcome is a value and its end, an error, or None if whoever asked was cancelled.
        self._kept: OrderedDict[Hashable, Future[tuple[str, float] | RegistryError | None]] = OrderedDict()
        self._lock = threading.Lock()

    async def get(self, url: httpx.URL, wanted: Wanted, *, refused: str | None = None) -> str:
        """A token for calling `url`, kept until shortly before it expires, or until it is the `refused` one."""
        origin = f"{url.scheme}://{url.netloc.decode()}"
        path = url.raw_path.partition(b"?")[0].decode()

        async def discover() -> tuple[str, float]:
            return await self._discover(origin, path), time() + _ISSUER_SECONDS

        async def obtain() -> tuple[str, float]:
            named = wanted.org is not None or wanted.issuer is not None
            found = None if named else await self._cached(origin, discover)
            issued = await self.request(origin + path, wanted, found)
            return issued.token, issued.renew_at

        return await self._cached((origin, path, wanted), obtain, refused)

    async def request(self, resource: str, wanted: Wanted, issuer: str | None = None) -> Issued:
        at = (issuer or wanted.issuer or await self._registry.token_issuer(wanted.org)).rstrip("/")
        exchange = "urn:ietf:params:oauth:grant-type:token-exchange"
        form = {
            "grant_type": "client_credentials" if wanted.subject_token is None else exchange,
            "client_assertion_type": "urn:ietf:params:oauth:client-assertion-type:jwt-bearer",
            "client_assertion": sign_jwt(f"{self._local_id}@{await self._registry.org()}", self._key, at),
            "resource": resource,
            "scope": wanted.scope or None,
            "subject_token": wanted.subject_token,
            "subject_token_type": wanted.subject_token and "urn:ietf:params:oauth:token-type:jwt",
        }
        asked_at = time()
        _, reply = await self._registry.connection.exchange("POST", f"{at}/oauth/token", data=present(form))
        fields = reply if isinstance(reply, dict) else {}
        token, life = fields.get("access_token"), fields.get("expires_in")
        # Checked here because httpx would quote a malformed header in its error.
        if not isinstance(token, str) or not re.fullmatch(r"[\w.~+/=-]+", token, re.ASCII):
            raise _refusal(at, fields, wanted)
        life = life if isinstance(life, int | float) else 0
        return Issued(token, asked_at + max(life - _RENEW_BEFORE_SECONDS, life / 2))

    async def _discover(self, origin: str, path: str) -> str:
        """The issuer that a service names in its metadata (RFC 9728), if it is this node or a partner's."""
        for suffix in dict.fromkeys((path.rstrip("/"), "")):
            url = f"{origin}/.well-known/oauth-protected-resource{suffix}"
            _, metadata = await self._registry.connection.exchange("GET", url)
            servers = metadata.get("authorization_servers") if isinstance(metadata, dict) else None
            if isinstance(servers, list) and servers:
                break
        else:
            detail = f"{origin} does not say whose tokens it takes. Name its `org` or its `issuer`."
            raise NotFound("not_found", detail)
        named = [str(server).rstrip("/") for server in servers]
        for issuer in (await self._registry.token_issuers()).values():
            if issuer in named:
                return issuer
        raise Refused(
            "peer_not_trusted",
            f"{origin} takes tokens from {named[0][:200]!r}, which is neither this agent's node nor a "
            "partner's. If you trust that address, name it as the `issuer`.",
        )

    async def _cached(
        self, key: Hashable, obtain: Callable[[], Awaitable[tuple[str, float]]], refused: str | None = None
    ) -> str:
        """Threads and tasks that want the same thing at once share one request, and its failure."""
        while True:
            with self._lock:
                kept = self._kept.get(key)
                if kept is None or (kept.done() and not _is_good(kept.result(), refused)):
                    kept = self._kept[key] = Future()
                    kept.set_running_or_notify_cancel()
                    is_mine = True
                else:
                    is_mine = False
                self._kept.move_to_end(key)
                if len(self._kept) > _KEPT:
                    self._kept.popitem(last=False)
            if is_mine:
                await _settle(kept, obtain)
            elif not kept.done():
                await self.transport.wait(kept, _PENDING_SECONDS)
            if not kept.done():
                raise Unavailable("unreachable", "No access token came in time.")
            outcome = kept.result()
            if isinstance(outcome, RegistryError):
                raise outcome
            if outcome:
                return outcome[0]


async def _settle(kept: Future[Any], obtain: Callable[[], Awaitable[tuple[str, float]]]) -> None:
    outcome: tuple[str, float] | RegistryError | None = None
    try:
        outcome = await obtain()
    except RegistryError as error:
        outcome = error
    finally:
        kept.set_result(outcome)


def _is_good(outcome: tuple[str, float] | RegistryError | None, refused: str | None) -> bool:
    return isinstance(outcome, tuple) and outcome[0] != refused and time() < outcome[1]


def _refusal(issuer: str, reply: dict[str, Any], wanted: Wanted) -> RegistryError:
    error = reply.get("error")
    if error is None:
        detail = f"{issuer} issues no access tokens. Its operator must upgrade it, or expose /oauth/token."
        return Unavailable("unavailable", detail)
    detail = f"{issuer} gave no access token: {str(reply.get('error_description'))[:500]!r}"
    # RFC 8693 has only `invalid_request` for a consent that has ended or lapsed.
    if error in ("invalid_client", "invalid_scope") or (error == "invalid_request" and wanted.is_for_person):
        return Refused("forbidden" if error == "invalid_scope" else "invalid_token", detail, {"error": error})
    if error == "temporarily_unavailable":
        return Unavailable("unavailable", detail)
    return InvalidInput("invalid_request", detail)
