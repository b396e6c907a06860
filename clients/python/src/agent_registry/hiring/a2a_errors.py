"""A2A's own errors, by the `reason` that both of its bindings carry."""

import re
from typing import Any

_CODES = {
    -32001: "TASK_NOT_FOUND",
    -32002: "TASK_NOT_CANCELABLE",
    -32003: "PUSH_NOTIFICATION_NOT_SUPPORTED",
    -32004: "UNSUPPORTED_OPERATION",
    -32005: "CONTENT_TYPE_NOT_SUPPORTED",
    -32006: "INVALID_AGENT_RESPONSE",
    -32007: "EXTENDED_AGENT_CARD_NOT_CONFIGURED",
    -32008: "EXTENSION_SUPPORT_REQUIRED",
    -32009: "VERSION_NOT_SUPPORTED",
    -32600: "INVALID_REQUEST",
    -32601: "METHOD_NOT_FOUND",
    -32602: "INVALID_PARAMS",
    -32700: "PARSE_ERROR",
}


def reason_of(error: Exception) -> str | None:
    """The SDK names its classes as the specification does, such as `TaskNotFoundError`."""
    reason = re.sub(r"(?<!^)(?=[A-Z])", "_", type(error).__name__.removesuffix("Error")).upper()
    return reason if reason in _CODES.values() else None


def reason_in(reply: Any) -> str | None:
    match reply:
        case {"error": {"code": int(code)}} if code in _CODES:
            return _CODES[code]
        case {"error": {"details": [{"reason": str(reason)}, *_]}} if reason in _CODES.values():
            return reason
    return None
