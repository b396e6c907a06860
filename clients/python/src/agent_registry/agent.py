"""The sync form of `AsyncAgent`."""

import threading
from collections.abc import Callable
from typing import Any, Self

import httpx

from .async_agent import AsyncAgent
from .bearer import TokenFile
from .blocking import blocking, immediate, run
from .errors import RegistryError
from .keys import Key
from .own_loop import on_own_loop
from .registry import Registry
from .replies import Delegation, SignedMessage
from .transport import BlockingTransport


class Agent:
    """With a full ID, such as `bot@acme.example`, no node can have the agent sign for another organisation."""

    def __init__(
        self,
        agent_id: str,
        key: Key | None = None,
        url: str | None = None,
        *,
        token: str | None = None,
        token_file: TokenFile | None = None,
        http: httpx.Client | None = None,
    ) -> None:
        self._async = AsyncAgent(
            agent_id, key, url, token=token, token_file=token_file, http=BlockingTransport(http)
        )
        self.registry = Registry.__new__(Registry)._wrap(self._async.registry)
        self._closed = threading.Event()
        self._beating: threading.Thread | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._closed.set()
        if self._beating and self._beating is not threading.current_thread():
            self._beating.join()
        self.registry.close()

    @property
    def id(self) -> str:
        return run(self._async._full_id())

    def keep_alive(self, every: float = 60, on_error: Callable[[RegistryError], None] | None = None) -> None:
        """Sends a heartbeat now, and more from a thread until `close`, a revocation or a replaced key."""
        run(self._async._first_beat(every, lambda: bool(self._beating and self._beating.is_alive())))

        def beat() -> None:
            while not self._closed.wait(every) and run(self._async._beat(on_error)):
                pass

        self._beating = threading.Thread(target=beat, daemon=True)
        self._beating.start()

    def sign(self, payload: Any) -> SignedMessage:
        run(self._async.registry.org())
        return self._async.sign(payload)

    def headers(self, audience: str, delegation: Delegation | str | None = None) -> dict[str, str]:
        """The headers for one call to a guarded service. Do not follow redirects with them."""
        run(self._async.registry.org())
        return self._async.headers(audience, delegation)

    auth = immediate(AsyncAgent.auth)
    access_token = blocking(AsyncAgent.access_token)

    register = blocking(AsyncAgent.register)
    heartbeat = blocking(AsyncAgent.heartbeat)
    find = blocking(AsyncAgent.find)
    calls = blocking(AsyncAgent.calls)

    hire = on_own_loop(AsyncAgent.hire)
    delegate = blocking(AsyncAgent.delegate)
    tasks = blocking(AsyncAgent.tasks)
    accept = blocking(AsyncAgent.accept)
    complete = blocking(AsyncAgent.complete)
    reject = blocking(AsyncAgent.reject)
    withdraw = blocking(AsyncAgent.withdraw)
