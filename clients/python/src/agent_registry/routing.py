"""httpx transports that go by `proxies`. httpx's own rules know no ranges, and send loopback to a proxy."""

import re
import ssl
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Generic, TypeVar

import httpx

from .errors import InvalidInput
from .proxies import Proxy, proxy_for, read_variables

USER_AGENT = "agent-registry/1.0.0 (python)"

T = TypeVar("T", httpx.HTTPTransport, httpx.AsyncHTTPTransport)


class _Routes(Generic[T]):
    def __init__(self, kind: type[T]) -> None:
        self._kind: type[T] = kind
        self._env = read_variables()
        self._trust = httpx.create_ssl_context()
        # As in curl, and in Python from 3.13, a chain may end at a trusted CA that is not a root.
        self._trust.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
        self._lock = threading.Lock()
        self.transports: dict[Proxy | None, T] = {}

    def choose(self, request: httpx.Request) -> tuple[Proxy | None, T]:
        proxy = proxy_for(request.url, self._env)
        with self._lock:
            if proxy not in self.transports:
                self.transports[proxy] = self._open(proxy)
            return proxy, self.transports[proxy]

    def _open(self, proxy: Proxy | None) -> T:
        if not proxy:
            return self._kind(verify=self._trust)
        trust = self._trust if proxy.origin.startswith("https:") else None
        headers = {"user-agent": USER_AGENT}
        through = httpx.Proxy(proxy.origin, auth=proxy.credentials, headers=headers, ssl_context=trust)
        try:
            return self._kind(verify=self._trust, proxy=through)
        except ImportError as error:
            detail = f"{proxy.variable} names a SOCKS proxy. Run `pip install 'httpx[socks]'`."
            raise InvalidInput("invalid_config", detail) from error


class Routed(httpx.BaseTransport):
    def __init__(self) -> None:
        self._routes = _Routes(httpx.HTTPTransport)

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        proxy, transport = self._routes.choose(request)
        with _naming(proxy):
            response = transport.handle_request(request)
        if refusal := _refusal(proxy, request, response):
            response.close()
            raise refusal
        return response

    def close(self) -> None:
        for transport in list(self._routes.transports.values()):
            transport.close()


class AsyncRouted(httpx.AsyncBaseTransport):
    def __init__(self) -> None:
        self._routes = _Routes(httpx.AsyncHTTPTransport)

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        proxy, transport = self._routes.choose(request)
        with _naming(proxy):
            response = await transport.handle_async_request(request)
        if refusal := _refusal(proxy, request, response):
            await response.aclose()
            raise refusal
        return response

    async def aclose(self) -> None:
        for transport in list(self._routes.transports.values()):
            await transport.aclose()


@contextmanager
def _naming(proxy: Proxy | None) -> Iterator[None]:
    try:
        yield
    except (httpx.ProxyError, httpx.ConnectError, httpx.RemoteProtocolError, httpx.ReadError) as error:
        if not proxy:
            raise
        if isinstance(error, httpx.ProxyError) and (status := re.match(r"\d{3}", str(error))):
            raise _answered(proxy, int(status[0])) from error
        why = str(error) or type(error).__name__
        raise type(error)(f"the connection through {_name(proxy)} failed: {why}") from error


def _refusal(
    proxy: Proxy | None, request: httpx.Request, response: httpx.Response
) -> httpx.ProxyError | None:
    """Outside a tunnel, any status but 407 may be the host's own, unless the proxy marks it (Squid, RFC 9209)."""
    if not proxy or request.url.scheme != "http":
        return None
    status, headers = response.status_code, response.headers
    is_marked = "x-squid-error" in headers or re.search(r";\s*error=", headers.get("proxy-status", ""))
    if status == 407 or (status >= 400 and is_marked):
        return _answered(proxy, status)
    if status == 403 and "json" not in headers.get("content-type", ""):
        return httpx.ProxyError(f"HTTP 403 came from it, or from {_name(proxy)}")
    return None


def _answered(proxy: Proxy, status: int) -> httpx.ProxyError:
    what = "could not reach the host, and answered" if status >= 500 else "refused the request"
    remedy = (
        "Check the user name and password in its URL"
        if status == 407
        else "Ask its operator, or use no_proxy"
    )
    return httpx.ProxyError(f"{_name(proxy)} {what} with HTTP {status}. {remedy}")


def _name(proxy: Proxy) -> str:
    return f"the proxy {proxy.origin} ({proxy.variable})"
