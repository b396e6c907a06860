"""Where a conversation stands, as one word that a later call takes. The TypeScript client writes the same."""

import base64
import json
from dataclasses import asdict, dataclass, field

from ..errors import InvalidInput


@dataclass(frozen=True)
class Thread:
    agent_id: str
    task: str = ""
    """The A2A task, while it is open."""
    context: str = ""
    calls: list[dict[str, str]] = field(default_factory=list)
    """The function calls that the agent waits to have answered."""


def continuation_of(thread: Thread) -> str:
    """It is no secret and gives no right: the agent's guard knows whose task is whose."""
    return base64.urlsafe_b64encode(json.dumps(asdict(thread)).encode()).decode().rstrip("=")


def thread_in(continuation: str) -> Thread:
    try:
        given = json.loads(base64.urlsafe_b64decode(continuation + "=="))
        calls = [{"id": call["id"], "name": call["name"]} for call in given["calls"]]
        thread = Thread(given["agent_id"], given["task"], given["context"], calls)
        if all(isinstance(each, str) for each in (thread.agent_id, thread.task, thread.context)):
            return thread
    except (ValueError, LookupError, TypeError, RecursionError):
        pass
    raise InvalidInput("invalid_request", "That is no continuation. Give the whole of an earlier one.")
