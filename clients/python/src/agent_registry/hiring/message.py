"""The message that goes to a hired agent, and the digest that stands for it in the log."""

import base64
import hashlib
import re
from collections.abc import Mapping, Sequence
from typing import Any, get_args

from a2a.types import Part as PartMessage
from google.protobuf.json_format import MessageToDict, ParseDict, ParseError

from ..errors import InvalidInput
from ..signing import canonical
from .types import Message, Part, Pause, Terms

_KINDS = ("text", "data", "url", "raw")
_LABELS = ("filename", "mediaType", "metadata")


def parts_of(message: Message) -> list[Part]:
    """As the SDK will write them, so that the agent can work the digest out from what it receives."""
    given = [{"text": message}] if isinstance(message, str) else message
    if not isinstance(given, Sequence) or not given or not all(isinstance(part, Mapping) for part in given):
        raise InvalidInput("invalid_request", "A message is text, or a list of parts such as {'text': …}.")
    return [_normalised(part) for part in given]


def check_extras(terms: Terms) -> None:
    # They are joined by commas in a header.
    if isinstance(terms.extensions, str) or not all(
        re.fullmatch(r"[!-+\--~]+", uri) for uri in terms.extensions
    ):
        raise InvalidInput("invalid_request", "`extensions` is a list of URIs.")
    if not set(terms.pause_on) <= set(get_args(Pause)):
        raise InvalidInput("invalid_request", "`pause_on` is a list of input-required and auth-required.")
    _normalised({"data": {}, "metadata": dict(terms.metadata)})


def digest_of(parts: list[Part], salt: str) -> str:
    """Without the salt, a reader of the log could try short messages until one matched."""
    return f"sha256:{hashlib.sha256(canonical({'parts': parts, 'salt': salt})).hexdigest()}"


def _normalised(given: Mapping[str, Any]) -> Part:
    part = {name: value for name, value in given.items() if value is not None}
    if sum(kind in part for kind in _KINDS) != 1 or part.keys() - {*_KINDS, *_LABELS}:
        raise InvalidInput(
            "invalid_request", f"A part has one of {', '.join(_KINDS)}, and may have {', '.join(_LABELS)}."
        )
    if part.get("text") == "":
        raise InvalidInput("invalid_request", "The message is empty. Say something.")
    if isinstance(part.get("raw"), bytes | bytearray):
        part["raw"] = base64.b64encode(part["raw"]).decode()
    try:
        # The SDK would round a large integer, and skip what is not base64.
        canonical(part)
        base64.b64decode(part.get("raw", ""), validate=True)
        return MessageToDict(ParseDict(part, PartMessage()))
    except (ParseError, TypeError, ValueError, RecursionError) as error:
        raise InvalidInput("invalid_request", f"This is not a part of a message: {error!s:.200}") from None
