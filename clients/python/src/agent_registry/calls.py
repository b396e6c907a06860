"""The record of calls. No search of it gives the calls without the gaps and failures."""

from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal, NotRequired, TypedDict, Unpack

from .connection import AsyncConnection, exact_time
from .errors import InvalidInput, Unavailable
from .replies import SearchFailure

_PAGE_MAX = 1000
_FOLLOWED_CALLS = 50_000
_LONGEST_PAUSE = 5.0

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
    approved_by: NotRequired[str]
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


class EvidencePage(TypedDict):
    host: dict[str, Any] | None
    """Some of one host's `records`, with its `identity`, `trees` and `gaps`. None if it failed."""
    failures: list[SearchFailure]
    next_cursor: NotRequired[str]


@dataclass(frozen=True)
class CallBatch:
    calls: list[CallRecord]
    """Oldest first."""
    ended: list[CallRecord]
    """Calls that were given while they were open, now with their outcomes."""
    gaps: list[CallGap]
    """Those that are new, or have changed."""
    names: dict[str, str]
    after: str
    """Where to go on from."""


class _GivenCalls:
    def __init__(self) -> None:
        self._had_ended: dict[str, bool] = {}
        self._gaps: dict[str, bool] = {}

    def new_in(self, tail: dict[str, Any]) -> CallBatch:
        batch = CallBatch([], [], [], tail.get("names", {}), tail["after"])
        for call in tail["calls"]:
            had_ended = self._had_ended.get(call["id"])
            if had_ended is None:
                batch.calls.append(call)
            elif call["outcome"] and not had_ended:
                batch.ended.append(call)
            self._had_ended[call["id"]] = bool(had_ended or call["outcome"])
        for gap in tail["gaps"]:
            if repr(gap) not in self._gaps:
                batch.gaps.append(gap)
            self._gaps[repr(gap)] = True
        for known in (self._had_ended, self._gaps):
            while len(known) > _FOLLOWED_CALLS:
                del known[next(iter(known))]
        return batch


def _query_of(filters: CallFilters) -> dict[str, Any]:
    return {
        **filters,
        "since": exact_time(filters.get("since"), "since"),
        "until": exact_time(filters.get("until"), "until"),
    }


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
        query = {**_query_of(filters), "limit": _PAGE_MAX if limit is None else min(limit, _PAGE_MAX)}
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

    async def call_evidence(
        self, *, cursor: str | None = None, **filters: Unpack[CallFilters]
    ) -> AsyncIterator[EvidencePage]:
        """The same search with proofs, one host after another. The node has checked them."""
        async for page in self.connection.pages("/v1/calls/evidence", _query_of(filters), cursor):
            yield page

    async def follow_calls(
        self,
        *,
        after: str | None = None,
        every: float = 1.0,
        on_error: Callable[[Unavailable], None] | None = None,
        **filters: Unpack[CallFilters],
    ) -> AsyncIterator[CallBatch]:
        """The records here as the node takes them in, each once. A batch comes for each answer, even an empty one.

        With `since`, the first holds those from then until now. It waits out a restart of the node, unless
        `on_error` raises, and misses nothing.
        """
        given, query, pause = _GivenCalls(), _query_of(filters), every
        while True:
            try:
                tail = await self.connection.call("GET", "/v1/calls/tail", query={**query, "after": after})
            except Unavailable as error:
                # Until the node has given a place to start from, waiting for it would leave a hole.
                if after is None or error.code not in ("unreachable", "unavailable", "rate_limited"):
                    raise
                if on_error:
                    on_error(error)
                await self.connection.transport.sleep(pause)
                pause = min(2 * pause, _LONGEST_PAUSE)
                continue
            # The place is taken before the search, so a record that arrives between the two is not missed.
            if after is None and query["since"] is not None:
                tail |= await self._calls_so_far(filters)
            after, pause = tail["after"], every
            yield given.new_in(tail)
            if not tail["more"]:
                await self.connection.transport.sleep(every)

    async def _calls_so_far(self, filters: CallFilters) -> dict[str, Any]:
        past = await self.calls(limit=_FOLLOWED_CALLS, **filters)
        if past.next_cursor:
            advice = "Follow from a later one, and search for the rest."
            raise InvalidInput(
                "limit_reached", f"Over {_FOLLOWED_CALLS} calls match since that time. {advice}"
            )
        return {"calls": past.calls[::-1], "gaps": past.gaps, "names": past.names}
