"""Questions in data parts.

Google's ADK asks with a function call, and goes on only when it gets that call's response,
so a reply in plain words is sent as one.
"""

import json
from typing import Any

from .types import Content, Part

_CONFIRMATION = "adk_request_confirmation"


def wording_of(parts: list[Part]) -> Content:
    """The question in words, whichever kind of part it came in."""
    text = "".join(part.get("text", "") for part in parts)
    others = [_describe(part) for part in parts if "text" not in part]
    return Content(parts=parts, text="\n".join(line for line in (text, *others) if line))


def calls_in(parts: list[Part]) -> list[dict[str, str]]:
    awaited = (
        part.get("data")
        for part in parts
        if _label(part, "adk_type") == "function_call" and _label(part, "adk_is_long_running") is True
    )
    return [
        {"id": data["id"], "name": data["name"]}
        for data in awaited
        if isinstance(data, dict) and isinstance(data.get("id"), str) and isinstance(data.get("name"), str)
    ]


def reply_to(calls: list[dict[str, str]], reply: list[Part]) -> list[Part]:
    """A reply of several parts, or with metadata, is the caller's own work and goes as it is."""
    if not calls or len(reply) != 1 or "metadata" in reply[0]:
        return reply
    given = reply[0].get("text", reply[0].get("data"))
    if given is None:
        return reply
    data = {**calls[0], "response": _response_of(calls[0]["name"], given)}
    return [{"data": data, "metadata": {"adk_type": "function_response"}}]


def is_working_note(part: Part) -> bool:
    """An agent's thoughts and its traffic with its own tools, which are no answer."""
    is_traffic = _label(part, "adk_type") in ("function_call", "function_response")
    return is_traffic or _label(part, "adk_thought") is True


def _label(part: Part, name: str) -> Any:
    return part.get("metadata", {}).get(name)


def _describe(part: Part) -> str:
    if "data" not in part:
        return str(part.get("url", part.get("filename", "")))
    match data := part["data"]:
        case {"name": "adk_request_input", "args": {"message": str(message), **rest}}:
            if not rest.get("response_schema") and not rest.get("payload"):
                return message
    return json.dumps(data, ensure_ascii=False, separators=(",", ":"))


def _response_of(name: str, given: Any) -> Any:
    if isinstance(given, dict):
        return given
    if name == _CONFIRMATION:
        return {"confirmed": str(given).strip().lower() in ("y", "yes", "true")}
    return {"result": given}
