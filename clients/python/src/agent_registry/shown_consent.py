"""A consent that an agent has been handed."""

import base64
import json
import os
import re
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from .environment import read_secret_file
from .errors import InvalidInput, Refused
from .people import GivenConsent

ConsentRef = GivenConsent | str | os.PathLike[str]
"""A person's consent to this agent, its token, or the `Path` of a file that holds the token."""

_TYPE = "agent-registry-consent+jwt"


@dataclass(frozen=True)
class ShownConsent:
    token: str = field(repr=False)
    at: str
    """The one organisation at which it works. No other node is shown it."""

    def require_at(self, org: str | None) -> None:
        if org is not None and org.lower() != self.at:
            raise Refused(
                "forbidden",
                f"The consent works only at {self.at}. The person gives one for {org} with "
                f"`agent-registry consent add` and --at {org}.",
            )


def shown_consent(consent: ConsentRef | None) -> ShownConsent | None:
    """Only None means no consent: an empty variable must not leave a call to rest on the agent's own rights."""
    if consent is None:
        return None
    if isinstance(consent, os.PathLike):
        consent = read_secret_file(consent, "`consent`")
    # A byte-order mark is left over from a file that the caller read.
    token = str(consent.get("token") if isinstance(consent, dict) else consent).lstrip("\ufeff").strip()
    if found := re.fullmatch(r"([\w-]+)\.([\w-]+)\.[\w-]+", token, re.ASCII):
        with suppress(ValueError, AttributeError, RecursionError):
            at = _decoded(found[2]).get("aud")
            if _decoded(found[1]).get("typ") == _TYPE and isinstance(at, str):
                return ShownConsent(token, at)
    raise InvalidInput(
        "invalid_request",
        "That is not a consent's token. Give the whole of what `agent-registry consent add` printed, "
        "or its file as a `Path`.",
    )


def _decoded(part: str) -> Any:
    return json.loads(base64.urlsafe_b64decode(part + "=" * (-len(part) % 4)))
