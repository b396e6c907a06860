"""Puts a result together from the events of an A2A task, in their JSON form."""

from collections.abc import Iterator
from typing import Any

from .types import Artifact, Content, HireProgress, Part

_RUNNING = ("unknown", "submitted", "working")
_WAITING = ("input-required", "auth-required")
_ENDED = ("completed", "failed", "canceled", "rejected")


class Answer:
    def __init__(self, agent_id: str) -> None:
        self.agent_id = agent_id
        # Empty until the agent has named them.
        self.task_id = ""
        self.context_id = ""
        self.state = "unknown"
        # What came with the latest status.
        self.message = Content()
        self._artifacts: dict[str, tuple[str, list[Part]]] = {}

    @property
    def is_running(self) -> bool:
        return self.state in _RUNNING

    @property
    def is_waiting(self) -> bool:
        return self.state in _WAITING

    @property
    def artifacts(self) -> list[Artifact]:
        return [
            Artifact(artifact_id=artifact_id, name=name, parts=parts, text=_text_of(parts))
            for artifact_id, (name, parts) in self._artifacts.items()
        ]

    @property
    def content(self) -> Content:
        if not (artifacts := self.artifacts):
            return self.message
        text = "\n".join(each.text for each in artifacts if each.text)
        return Content(parts=[part for each in artifacts for part in each.parts], text=text)

    def apply(self, event: dict[str, Any]) -> list[HireProgress]:
        """What has changed. Polling sees the same again and again."""
        return [change for kind, value in event.items() for change in self._apply(kind, value)]

    def _apply(self, kind: str, value: dict[str, Any]) -> Iterator[HireProgress]:
        if kind == "message":
            # In place of a task, a message is the whole answer.
            yield from self._set_status(self.state if self.task_id else "completed", value)
            return
        self.task_id = self.task_id or value.get("id" if kind == "task" else "taskId", "")
        self.context_id = self.context_id or value.get("contextId", "")
        if "artifact" in value:
            yield from self._set_artifact(value["artifact"], value.get("append", False))
        for artifact in value.get("artifacts", []):
            yield from self._set_artifact(artifact, False)
        if kind != "artifactUpdate":
            status = value.get("status", {})
            state = str(status.get("state")).removeprefix("TASK_STATE_").lower().replace("_", "-")
            is_known = state in (*_RUNNING, *_WAITING, *_ENDED)
            yield from self._set_status(state if is_known else "unknown", status.get("message", {}))

    def _set_status(self, state: str, message: dict[str, Any]) -> Iterator[HireProgress]:
        parts = message.get("parts", [])
        if (state, parts) != (self.state, self.message.parts):
            self.state, self.message = state, Content(parts=parts, text=_text_of(parts))
            yield HireProgress(
                type="status", agent_id=self.agent_id, state=state, parts=parts, text=self.message.text
            )

    def _set_artifact(self, artifact: dict[str, Any], append: bool) -> Iterator[HireProgress]:
        artifact_id, parts = artifact.get("artifactId", ""), artifact.get("parts", [])
        known = self._artifacts.get(artifact_id)
        if known and append:
            known[1].extend(parts)
        elif known and known[1] == parts:
            return
        else:
            self._artifacts[artifact_id] = (artifact.get("name", ""), list(parts))
        yield HireProgress(
            type="output",
            agent_id=self.agent_id,
            artifact_id=artifact_id,
            append=append,
            parts=parts,
            text=_text_of(parts),
        )


def _text_of(parts: list[Part]) -> str:
    """A stream may break a text anywhere, so nothing is put between its parts."""
    return "".join(part.get("text", "") for part in parts)
