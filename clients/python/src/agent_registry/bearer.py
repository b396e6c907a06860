"""A bearer token, which may be in a file that someone else renews, as Kubernetes does."""

import os
import re
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any, Self

from .environment import read_secret, read_secret_file, read_variable
from .errors import InvalidInput, Refused

TokenFile = str | os.PathLike[str]
# httpx would quote a malformed header, token and all, in its error.
_TOKEN = re.compile(r"[\x21-\x7e]+")


class Bearer:
    def __init__(self, token: str | None = None, renewed_in: TokenFile | None = None) -> None:
        if token is not None and not _TOKEN.fullmatch(token.strip()):
            raise InvalidInput("invalid_token", "The token is empty, or holds stray characters.")
        # The first token, and then the last that the node took.
        self.token = token and token.strip()
        # A pipe gives its text once, and a second read might wait for ever.
        self._path = renewed_in if renewed_in and os.path.isfile(renewed_in) else None

    @classmethod
    def find(cls, token: str | None, token_file: TokenFile | None) -> Self:
        """With neither, the variables are the default."""
        if token_file is not None:
            if token is not None:
                raise InvalidInput("invalid_config", "Give `token` or `token_file`, not both.")
            return cls(read_secret_file(token_file, "`token_file`"), token_file)
        if token is not None:
            return cls(token)
        return cls(read_secret("AGENT_REGISTRY_TOKEN"), read_variable("AGENT_REGISTRY_TOKEN_FILE"))

    async def send(self, call: Callable[[str | None], Awaitable[Any]]) -> Any:
        """Sends what the file holds. While that is missing or cut short, it sends the last good token."""
        earlier = self.token
        token = self._read_again() or earlier
        if token == earlier:
            return await call(earlier)
        try:
            reply = await call(token)
        except Refused as refusal:
            # Only the node can tell half a token from a whole one. It has done nothing with the call.
            if refusal.code != "invalid_token":
                raise
            try:
                return await call(earlier)
            except Refused as error:
                raise (refusal if error.code == "invalid_token" else error) from None
        self.token = token
        return reply

    def _read_again(self) -> str | None:
        with suppress(InvalidInput):
            if self._path and _TOKEN.fullmatch(token := read_secret_file(self._path, "the token file")):
                return token
        return None
