"""Each call is written once, as a coroutine. The sync classes run it over a transport that blocks."""

import asyncio
import functools
import threading
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from concurrent.futures import Future
from contextvars import ContextVar, copy_context
from typing import Any, Concatenate, ParamSpec, TypeVar, cast

P = ParamSpec("P")
T = TypeVar("T")

_may_block: ContextVar[bool] = ContextVar("may_block", default=False)


def run(call: Awaitable[T]) -> T:
    """Needs no event loop: under `run`, `offload` blocks, so the coroutine never suspends."""
    steps = call.__await__()
    before = _may_block.set(True)
    try:
        next(steps)
    except StopIteration as done:
        return cast(T, done.value)
    finally:
        _may_block.reset(before)
        steps.close()
    raise RuntimeError("A blocking call waited for an event loop.")


async def offload(work: Callable[[], T], discard: Callable[[T], object] | None = None) -> T:
    """Does blocking work: here under `run`, and otherwise in a thread, so that the event loop goes on.

    `discard` gets a result that arrives after the caller was cancelled.
    """
    if _may_block.get():
        return work()
    outcome = in_thread(work)
    try:
        return await asyncio.wrap_future(outcome)
    except asyncio.CancelledError:
        if discard:
            outcome.add_done_callback(lambda late: late.exception() or discard(late.result()))
        raise


def in_thread(work: Callable[[], T]) -> Future[T]:
    """A daemon thread, because a pool would make the loop's shutdown wait for a read that nobody wants."""
    outcome: Future[T] = Future()
    outcome.set_running_or_notify_cancel()

    def settle() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:  # noqa: BLE001
            outcome.set_exception(error)

    context = copy_context()
    context.run(_may_block.set, False)
    threading.Thread(target=context.run, args=(settle,), daemon=True).start()
    return outcome


def blocking(method: Callable[Concatenate[Any, P], Awaitable[T]]) -> Callable[Concatenate[Any, P], T]:
    """The sync form of a method, for a class that keeps its async twin in `_async`."""

    @functools.wraps(method)
    def call(self: Any, /, *args: P.args, **kwargs: P.kwargs) -> T:
        return run(method(self._async, *args, **kwargs))

    return call


def immediate(method: Callable[Concatenate[Any, P], T]) -> Callable[Concatenate[Any, P], T]:
    """The same, for a method that waits for nothing."""

    @functools.wraps(method)
    def call(self: Any, /, *args: P.args, **kwargs: P.kwargs) -> T:
        return method(self._async, *args, **kwargs)

    return call


def blocking_iterator(
    method: Callable[Concatenate[Any, P], AsyncIterator[T]],
) -> Callable[Concatenate[Any, P], Iterator[T]]:
    @functools.wraps(method)
    def call(self: Any, /, *args: P.args, **kwargs: P.kwargs) -> Iterator[T]:
        items = method(self._async, *args, **kwargs)
        while True:
            try:
                item = run(anext(items))
            except StopAsyncIteration:
                return
            yield item

    return call
