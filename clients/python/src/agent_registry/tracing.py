"""W3C Trace Context, by which one call is followed through every program that it reaches."""

import re
import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

# A later version may add fields. A comma means that the header came twice.
_PARENT = re.compile(
    r"(?!ff)([0-9a-f]{2})-(?!0{32})([0-9a-f]{32})-(?!0{16})([0-9a-f]{16})-([0-9a-f]{2})(-[^,]*)?"
)
_MEMBER = re.compile(r"[a-z0-9][a-z0-9_*/@-]{0,255}=[\x20-\x2b\x2d-\x3c\x3e-\x7e]{1,256}")
_MOST_MEMBERS = 32
# "Sampled" and "random". The standard has the others set to zero.
_KNOWN_FLAGS = 0b11

_current: ContextVar[Mapping[str, str] | None] = ContextVar("trace", default=None)


@contextmanager
def trace(headers: Mapping[str, str] | None = None) -> Iterator[str]:
    """Puts the calls within it in one trace, and gives that trace's ID.

    `headers` holds `traceparent`, and perhaps `tracestate`. Without a valid one, it keeps to the trace
    that is under way, or starts one.
    """
    chosen = _read(headers or {}) or _current.get()
    chosen = chosen or {"traceparent": f"00-{secrets.token_hex(16)}-{secrets.token_hex(8)}-00"}
    before = _current.set(chosen)
    try:
        yield chosen["traceparent"][3:35]
    finally:
        _current.reset(before)


def trace_headers() -> Mapping[str, str]:
    return _current.get() or {}


def _read(headers: Mapping[str, str]) -> dict[str, str] | None:
    parent = _PARENT.fullmatch(headers.get("traceparent") or "")
    if not parent or (parent[1] == "00" and parent[5]):
        return None
    read = {"traceparent": f"00-{parent[2]}-{parent[3]}-{int(parent[4], 16) & _KNOWN_FLAGS:02x}"}
    members = [member.strip() for member in (headers.get("tracestate") or "").split(",") if member.strip()]
    if 0 < len(members) <= _MOST_MEMBERS and all(map(_MEMBER.fullmatch, members)):
        read["tracestate"] = ",".join(members)
    return read
