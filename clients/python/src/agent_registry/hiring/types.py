"""What `agent.hire` takes and gives. None of it names a type of the A2A SDK."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

from ..shown_consent import ShownConsent

Part = dict[str, Any]
"""In the JSON of A2A 1.0. It has one of `text`, `data`, `url` and `raw` (base64)."""

Message = str | Sequence[Mapping[str, Any]]


@dataclass(frozen=True, kw_only=True)
class Content:
    parts: list[Part] = field(default_factory=list)
    text: str = ""
    """The text parts, joined. It is the other agent's, so escape it before showing it."""


@dataclass(frozen=True, kw_only=True)
class Artifact(Content):
    artifact_id: str
    name: str


@dataclass(frozen=True, kw_only=True)
class HireProgress(Content):
    """After `moved`, the work starts again: drop the output so far."""

    type: Literal["started", "status", "output", "moved", "notice"]
    agent_id: str
    task_id: str | None = None
    """With `started` and `moved`."""
    trace_id: str | None = None
    """With `started`."""
    moved_from: str | None = None
    state: str | None = None
    """With `status`."""
    artifact_id: str | None = None
    append: bool = False
    """With `output`: whether it adds to that artifact, or replaces it."""


@dataclass(frozen=True, kw_only=True)
class HireResult(Content):
    """Its content is that of the artifacts, or with none, `message`. After a pause it is the question."""

    state: str = "completed"
    """Always `completed`, unless `pause_on` was given."""
    message: Content = field(default_factory=Content)
    """The agent's last message."""
    continuation: str = ""
    """Lets a later call go on with this conversation."""
    agent_id: str
    """The full ID of the agent that gave the result."""
    artifacts: list[Artifact]
    task_id: str | None
    """The delegation that carried the task at the end. None under a consent, and at a partner on release 1."""
    trace_id: str
    """What the nodes' and the guard's log lines about this work carry."""
    salt: str
    """With the message, it gives the digest in the log."""
    moved_from: list[str]
    """The agents that were revoked on the way, in order."""
    notices: list[str]


class Event(Protocol):
    def is_set(self) -> bool: ...


OnProgress = Callable[[HireProgress], object]
OnQuestion = Callable[[Content], Message | None | Awaitable[Message | None]]
Pause = Literal["input-required", "auth-required"]
Lend = Sequence[str] | Mapping[str, Sequence[str]]


@dataclass(frozen=True)
class Terms:
    skill: str | None
    lend: Lend | None
    timeout: float
    cancel: Event | None
    reassign: bool
    audience: str | None
    on_progress: OnProgress | None
    on_question: OnQuestion | None
    pause_on: Sequence[Pause]
    continuation: str | None
    extensions: Sequence[str]
    metadata: Mapping[str, Any]
    consent: ShownConsent | None
