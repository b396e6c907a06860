"""Which proxy a request goes through, by the variables that curl reads. No name is looked up."""

import ipaddress
import os
import re
import urllib.request
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from urllib.parse import unquote, urlsplit

import httpx

from .errors import InvalidInput

# A proxy would take these for itself.
_THIS_MACHINE = "localhost 127.0.0.0/8 ::1 0.0.0.0 ::"
_SCHEMES = {"http": "http", "https": "https", "socks": "socks5", "socks5": "socks5", "socks5h": "socks5"}


@dataclass(frozen=True)
class Proxy:
    origin: str
    """With no credentials, so it may be shown."""
    variable: str
    credentials: tuple[str, str] | None = field(repr=False)


def read_variables() -> dict[str, str]:
    """With none set, macOS and Windows have settings of their own."""
    system = {} if urllib.request.getproxies_environment() else urllib.request.getproxies()
    return {**{f"{scheme}_proxy": value for scheme, value in system.items()}, **os.environ}


def proxy_for(url: httpx.URL, env: Mapping[str, str]) -> Proxy | None:
    for variable in (f"{url.scheme}_proxy", f"{url.scheme.upper()}_PROXY", "all_proxy", "ALL_PROXY"):
        # Under CGI, a caller's `Proxy` header arrives as this variable.
        if variable == "HTTP_PROXY" and env.get("REQUEST_METHOD"):
            continue
        if value := env.get(variable, "").strip():
            no_proxy = env.get("no_proxy") or env.get("NO_PROXY", "")
            return None if _is_exempt(url, no_proxy) else _parse(variable, value)
    return None


def _parse(variable: str, value: str) -> Proxy:
    # Suppressed and not chained, since the parser's error may quote a password.
    with suppress(ValueError):
        url = urlsplit(value if "://" in value else f"http://{value}")
        # An "@" after the host means that part of a password was read as the host.
        if url.hostname and url.port != 0 and url.scheme in _SCHEMES and "@" not in "".join(url[2:]):
            login = (unquote(url.username or ""), unquote(url.password or ""))
            origin = f"{_SCHEMES[url.scheme]}://{url.netloc.rpartition('@')[2].lower()}"
            return Proxy(origin, variable, login if any(login) else None)
    raise InvalidInput(
        "invalid_config",
        f"The variable {variable} is not a proxy's address. "
        "Use the form http://host:port, with any user name and password percent-encoded, or unset it.",
    )


def _is_exempt(url: httpx.URL, no_proxy: str) -> bool:
    host = url.raw_host.decode().lower().removesuffix(".")
    port = url.port or (443 if url.scheme == "https" else 80)
    for entry in re.split(r"[\s,]+", f"{_THIS_MACHINE} {no_proxy.lower()}"):
        with_port = re.fullmatch(r"\[(.*)\](?::(\d+))?", entry) or re.fullmatch(r"([^:]*):(\d+)", entry)
        pattern, only_port = with_port.groups() if with_port else (entry, None)
        if only_port in (None, str(port)) and (pattern == "*" or _matches(host, pattern)):
            return True
    return False


def _matches(host: str, pattern: str) -> bool:
    """An entry that cannot be read matches nothing, since other programs share the variable."""
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        domain = re.sub(r"^\*?\.|\.$", "", pattern)
        return domain != "" and f".{host}".endswith(f".{domain}")
    try:
        network = ipaddress.ip_network(pattern, strict=False)
    except ValueError:
        return False
    return (getattr(address, "ipv4_mapped", None) or address) in network
