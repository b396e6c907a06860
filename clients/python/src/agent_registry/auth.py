"""The `auth` of httpx, and of httpx2, for guarded services."""

from collections.abc import AsyncGenerator, Callable, Generator
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

import httpx

from .blocking import run
from .errors import InvalidInput
from .tokens import AccessTokens, Wanted
from .transport import BlockingTransport


class TokenAuth(httpx.Auth):
    """httpx itself drops the token from a redirect to another host or port."""

    def __init__(self, tokens: AccessTokens, wanted: Wanted) -> None:
        self._tokens = tokens
        self._wanted = wanted

    def sync_auth_flow(self, request: httpx.Request) -> Generator[httpx.Request, httpx.Response, None]:
        if not isinstance(self._tokens.transport, BlockingTransport):
            raise InvalidInput("invalid_config", "An AsyncAgent's `auth` needs an httpx.AsyncClient.")
        token = run(self._authorise(request))
        if _new_token_may_help(request, (yield request)):
            run(self._authorise(request, refused=token))
            yield request

    async def async_auth_flow(self, request: httpx.Request) -> AsyncGenerator[httpx.Request, httpx.Response]:
        token = await self._authorise(request)
        if _new_token_may_help(request, (yield request)):
            await self._authorise(request, refused=token)
            yield request

    async def _authorise(self, request: httpx.Request, refused: str | None = None) -> str:
        token = await self._tokens.get(httpx.URL(str(request.url)), self._wanted, refused=refused)
        request.headers["authorization"] = f"Bearer {token}"
        return token


def token_auth(tokens: AccessTokens, wanted: Wanted) -> TokenAuth:
    return _token_auth_class()(tokens, wanted)


@cache
def _token_auth_class() -> type[TokenAuth]:
    """Each library takes only a subclass of its own `Auth`, and both drive it in the same way."""
    return type("TokenAuth", (TokenAuth, *(library.Auth for library in _libraries())), {})


@cache
def _libraries() -> tuple[ModuleType, ...]:
    """httpx2 is optional: the MCP SDK's version 2 brings it, and so do the frameworks on top of that."""
    return (httpx, import_module("httpx2")) if find_spec("httpx2") else (httpx,)


class SignedAuth(httpx.Auth):
    """For a gateway that takes a JWT which the agent signs, and takes each once."""

    def __init__(self, headers: Callable[[], dict[str, str]]) -> None:
        self._headers = headers

    def auth_flow(self, request: httpx.Request) -> Generator[httpx.Request, httpx.Response, None]:
        request.headers.update(self._headers())
        yield request


def _new_token_may_help(request: httpx.Request, response: httpx.Response) -> bool:
    # After a redirect the call itself was not refused, and may have had its effect. A stream is spent.
    can_resend = any(isinstance(request.stream, library.ByteStream) for library in _libraries())
    if response.request is not request or not can_resend:
        return False
    lacks_scope = "insufficient_scope" in response.headers.get("www-authenticate", "")
    return response.status_code == 401 or (response.status_code == 403 and lacks_scope)
