"""One base class with the API's stable `code`, and a subclass for each way to react."""

from typing import Any


class RegistryError(Exception):
    """`extra` holds the further members of the node's problem document."""

    def __init__(self, code: str, detail: str, extra: dict[str, Any] | None = None) -> None:
        super().__init__(code, detail, extra)
        self.code = code
        self.detail = detail
        self.extra = extra or {}

    def __str__(self) -> str:
        return f"{self.detail} ({self.code})"


class InvalidInput(RegistryError):
    """The request or the key is malformed."""


class Refused(RegistryError):
    """The caller is unknown, or lacks the right."""


class NotFound(RegistryError):
    """The node is sure that there is no such thing."""


class Conflict(RegistryError):
    """The request does not fit the record's state."""


class Unavailable(RegistryError):
    """The node or a partner gave no answer. A change that was sent may have been made."""


class TaskFailed(RegistryError):
    """A hired agent gave no result: it failed, lost the task, ran out of time or was cancelled."""


_BY_STATUS = {401: Refused, 403: Refused, 404: NotFound, 409: Conflict, 429: Unavailable}


def error_of(status: int, problem: Any) -> RegistryError:
    if not isinstance(problem, dict) or not isinstance(problem.get("code"), str):
        return Unavailable("unreachable", f"Something other than a registry answered, with HTTP {status}.")
    kind = _BY_STATUS.get(status, Unavailable if status >= 500 else InvalidInput)
    # A wrong URL must not read as "there is no such agent".
    if problem["code"] == "route_not_found":
        kind = Unavailable
    extra = {
        name: value for name, value in problem.items() if name not in ("code", "detail", "type", "title")
    }
    return kind(problem["code"], str(problem.get("detail", "")), extra)
