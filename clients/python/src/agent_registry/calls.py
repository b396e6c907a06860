"""The record of calls. No search of it gives the calls without the gaps and failures."""

from collections.abc import AsyncIterator
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal, NotRequired, TypedDict, Unpack

from .connection import AsyncConnection, exact_time
from .replies import SearchFailure

_PAGE_MAX = 1000

CallVerdict = Literal["allowed", "refused", "cut"]


class OwnCallFilters(TypedDict, total=False):
    """All must match. `org` is a partner, for what your agents did there, or `*` for here and at every partner."""

    id: str | None
    person: str | None
    service: str | None
    capability: str | None
    verdict: CallVerdict | None
    grant: str | None
    since: datetime | str | None
    until: datetime | str | None
    org: str | None


class CallFilters(OwnCallFilters, total=False):
    agent: str | None


class CallRight(TypedDict):
    source: Literal["capability", "grant", "claim", "delegation"]
    grant_id: str | None
    delegation_id: str | None


class CallOutcome(TypedDict):
    status: int | None
    error: str | None
    ms: int


class CallRecord(TypedDict):
    id: str
    at: str
    org: str
    service: str
    reporter: str
    trace_id: str | None
    agent: str
    person: str | None
    method: str | None
    tool: str | None
    path: str | None
    capability: str | None
    resources: list[str]
    verdict: CallVerdict
    why: str | None
    right: CallRight | None
    outcome: CallOutcome | None
    """None while the call is open, or if it is not known."""
    arguments: NotRequired[dict[str, Any]]
    call_id: NotRequired[str]
    count: NotRequired[int]
    truncated: NotRequired[bool]


class CallGap(TypedDict):
    org: str
    service: str | None
    agent: str | None
    person: NotRequired[str]
    since: str
    until: str | None
    why: str
    count: int | None
    may_close: bool


@dataclass(frozen=True)
class CallPage:
    calls: list[CallRecord]
    """Newest first."""
    gaps: list[CallGap]
    """Where records that would match may be missing."""
    failures: list[SearchFailure]
    """Each partner whose records are missing, and why."""
    complete_until: str
    """Later calls may not have been reported yet."""
    next_cursor: str | None
    """With one, older records may match too."""
    names: dict[str, str] = field(default_factory=dict)
    """The names of the people in `calls`, by ID, where they are known."""


class CallSearches:
    connection: AsyncConnection

    async def calls(
        self, *, limit: int | None = 100, cursor: str | None = None, **filters: Unpack[CallFilters]
    ) -> CallPage:
        """The newest `limit` calls, or with None, all. They are whole only without `gaps` and `failures`."""
        calls: list[CallRecord] = []
        gaps: dict[tuple[str | None, ...], CallGap] = {}
        failures: dict[str, SearchFailure] = {}
        names: dict[str, str] = {}
        pages = [page async for page in self.call_pages(limit=limit, cursor=cursor, **filters)]
        for page in pages:
            calls += page.calls
            names |= page.names
            for gap in page.gaps:
                caller = (gap["agent"], gap.get("person"))
                gaps[(gap["org"], gap["service"], *caller, gap["since"], gap["why"])] = gap
            failures |= {failure["org"]: failure for failure in page.failures}
        return CallPage(
            calls,
            [*gaps.values()],
            [*failures.values()],
            pages[0].complete_until,
            pages[-1].next_cursor,
            names,
        )

    async def call_pages(
        self, *, limit: int | None = None, cursor: str | None = None, **filters: Unpack[CallFilters]
    ) -> AsyncIterator[CallPage]:
        """Every page, or as many as hold `limit` calls. A page may be empty, and may repeat a gap or a failure."""
        query: dict[str, Any] = {
            **filters,
            "since": exact_time(filters.get("since"), "since"),
            "until": exact_time(filters.get("until"), "until"),
            "limit": _PAGE_MAX if limit is None else min(limit, _PAGE_MAX),
        }
        async for page in self.connection.pages("/v1/calls", query, cursor):
            yield CallPage(
                page["calls"],
                page["gaps"],
                page["failures"],
                page["complete_until"],
                page.get("next_cursor"),
                page.get("names", {}),
            )
            if limit is not None:
                limit -= len(page["calls"])
                if limit <= 0:
                    return
                query["limit"] = min(limit, _PAGE_MAX)
