"""The sync form of a call that needs an event loop, as the A2A SDK does."""

import asyncio
import functools
from collections.abc import Awaitable, Callable
from concurrent.futures import Future, wait
from queue import SimpleQueue
from typing import Any, Concatenate, ParamSpec, TypeVar

from .blocking import in_thread

P = ParamSpec("P")
T = TypeVar("T")

# A cancelled call bounds its own cleaning up, well within this.
_STOP_SECONDS = 30


def on_own_loop(method: Callable[Concatenate[Any, P], Awaitable[T]]) -> Callable[Concatenate[Any, P], T]:
    """The loop gets a thread, and the `on_…` callbacks stay in the caller's.

    So the caller may be inside another loop, a slow callback holds up no deadline, and Ctrl-C cancels.
    """

    @functools.wraps(method)
    def call(self: Any, /, *args: P.args, **kwargs: P.kwargs) -> T:
        jobs: SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None] = SimpleQueue()
        stop: Future[None] = Future()

        async def in_caller(callback: Callable[[Any], Any], value: Any) -> Any:
            reply: Future[Any] = Future()
            jobs.put((reply, lambda: callback(value)))
            return await asyncio.wrap_future(reply)

        for name, callback in kwargs.items():
            if name.startswith("on_") and callable(callback):
                kwargs[name] = functools.partial(in_caller, callback)

        async def main() -> T:
            work = asyncio.ensure_future(method(self._async, *args, **kwargs))
            asyncio.wrap_future(stop).add_done_callback(lambda _: work.cancel())
            return await work

        outcome = in_thread(lambda: asyncio.run(main()))
        try:
            outcome.add_done_callback(lambda _: jobs.put(None))
            while job := jobs.get():
                reply, work = job
                if reply.set_running_or_notify_cancel():
                    reply.set_result(work())
        except BaseException:
            stop.set_result(None)
            wait([outcome], _STOP_SECONDS)
            raise
        return outcome.result()

    return call
