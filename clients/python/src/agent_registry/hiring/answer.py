"""Puts a result together from the events of an A2A task, in their JSON form, wherever the agent put it."""

from collections.abc import Iterator
from typing import Any

from .continuation import Thread, continuation_of
from .questions import calls_in, is_working_note, wording_of
from .types import Artifact, Content, HireProgress, Part

_RUNNING = ("unknown", "submitted", "working")
WAITING = ("input-required", "auth-required")
_ENDED = ("completed", "failed", "canceled", "rejected")


class Answer:
    def __init__(self, thread: Thread) -> None:
        self.agent_id = thread.agent_id
        # Empty until the agent has named them.
        self.task_id = thread.task
        self.context_id = thread.context
        self.calls = thread.calls
        self.state = "unknown"
        # What came with the latest status.
        self.message = Content()
        # The last that the agent said in this turn, questions aside.
        self._last_words: list[Part] = []
        self._artifacts: dict[str, tuple[str, list[Part]]] = {}

    @property
    def is_running(self) -> bool:
        return self.state in _RUNNING

    @property
    def is_waiting(self) -> bool:
        return self.state in WAITING

    @property
    def is_explicit(self) -> bool:
        """Whether the answer is in an artifact or in the final status, so that there is no need to look further."""
        return has_content(self.message.parts) or any(
            has_content(parts) for _, parts in self._artifacts.values()
        )

    @property
    def words(self) -> Content:
        """What came with the latest status, or if that was bare, what the agent said last."""
        return self.message if has_content(self.message.parts) else _content_of(self._last_words)

    @property
    def continuation(self) -> str:
        if self.is_waiting:
            return continuation_of(Thread(self.agent_id, self.task_id, self.context_id, self.calls))
        return continuation_of(Thread(self.agent_id, context=self.context_id))

    @property
    def artifacts(self) -> list[Artifact]:
        return [
            Artifact(artifact_id=artifact_id, name=name, parts=parts, text=_text_of(parts))
            for artifact_id, (name, parts) in self._artifacts.items()
        ]

    @property
    def content(self) -> Content:
        artifacts = self.artifacts
        parts = [part for each in artifacts for part in each.parts]
        if self.is_waiting or not has_content(parts):
            return self.words
        return Content(parts=parts, text="\n".join(each.text for each in artifacts if each.text))

    def begin_turn(self) -> None:
        """What was said before the caller's new message is no answer to it."""
        self.state, self.message, self._last_words = "unknown", Content(), []

    def apply(self, event: dict[str, Any]) -> list[HireProgress]:
        """What has changed. Polling sees the same again and again."""
        return [change for kind, value in event.items() for change in self._apply(kind, value)]

    def take_output(self, task: dict[str, Any]) -> Iterator[HireProgress]:
        """Takes a task's artifacts and history, and leaves its status aside."""
        for artifact in task.get("artifacts", []):
            yield from self._set_artifact(artifact, False)
            # The task's order is the true one: an artifact of an earlier call is heard of last.
            artifact_id = artifact.get("artifactId", "")
            self._artifacts[artifact_id] = self._artifacts.pop(artifact_id)
        history = task.get("history", [])
        start = max((at + 1 for at, message in enumerate(history) if _is_callers(message)), default=0)
        for message in history[start:]:
            self._hear(message.get("parts", []))

    def _apply(self, kind: str, value: dict[str, Any]) -> Iterator[HireProgress]:
        self.context_id = self.context_id or value.get("contextId", "")
        if kind == "message":
            # In place of a task, a message is the whole answer.
            yield from self._set_status("completed" if self.state == "unknown" else self.state, value)
            return
        self.task_id = self.task_id or value.get("id" if kind == "task" else "taskId", "")
        if "artifact" in value:
            yield from self._set_artifact(value["artifact"], value.get("append", False))
        yield from self.take_output(value)
        if kind != "artifactUpdate":
            yield from self._set_status(state_of(value), value.get("status", {}).get("message", {}))

    def _hear(self, parts: list[Part]) -> None:
        if has_content(words := [part for part in parts if not is_working_note(part)]):
            self._last_words = words

    def _set_status(self, state: str, message: dict[str, Any]) -> Iterator[HireProgress]:
        parts = [] if _is_callers(message) else message.get("parts", [])
        if (state, parts) != (self.state, self.message.parts):
            if state in WAITING:
                self.calls = calls_in(parts)
            else:
                self._hear(parts)
            self.state, self.message = state, wording_of(parts) if state in WAITING else _content_of(parts)
            yield HireProgress(
                type="status", agent_id=self.agent_id, state=state, parts=parts, text=self.message.text
            )

    def _set_artifact(self, artifact: dict[str, Any], append: bool) -> Iterator[HireProgress]:
        artifact_id, parts = artifact.get("artifactId", ""), artifact.get("parts", [])
        known = self._artifacts.get(artifact_id)
        name = artifact.get("name") or (known[0] if known else "")
        if known:
            self._artifacts[artifact_id] = (name, known[1])
        if known and append:
            known[1].extend(parts)
        elif known and known[1] == parts:
            return
        else:
            self._artifacts[artifact_id] = (name, list(parts))
        yield HireProgress(
            type="output",
            agent_id=self.agent_id,
            artifact_id=artifact_id,
            append=append,
            parts=parts,
            text=_text_of(parts),
        )


def state_of(task: dict[str, Any]) -> str:
    state = str(task.get("status", {}).get("state")).removeprefix("TASK_STATE_").lower().replace("_", "-")
    return state if state in (*_RUNNING, *WAITING, *_ENDED) else "unknown"


def has_content(parts: list[Part]) -> bool:
    return any(part.get("text") or part.get("url") or "data" in part or "raw" in part for part in parts)


def _is_callers(message: dict[str, Any]) -> bool:
    return message.get("role") == "ROLE_USER"


def _content_of(parts: list[Part]) -> Content:
    return Content(parts=parts, text=_text_of(parts))


def _text_of(parts: list[Part]) -> str:
    """A stream may break a text anywhere, so nothing is put between its parts."""
    return "".join(part.get("text", "") for part in parts)
