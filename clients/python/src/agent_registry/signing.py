"""The bytes that an agent or an owner signs."""

import base64
import time
import uuid
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

import rfc8785

from .errors import InvalidInput
from .keys import Key, load_key
from .replies import SignedMessage

_JWT_LIFE_SECONDS = 60
_PROOFS = {
    "signature",
    "signed_by_old_key",
    "signed_by_new_key",
    "owner_signature",
    "new_owner_signature",
    "hardware_signature",
}


def canonical(value: Any) -> bytes:
    try:
        return rfc8785.dumps(value)
    except (rfc8785.CanonicalizationError, UnicodeError) as error:
        raise InvalidInput("invalid_request", f"This cannot be written as JSON: {error}") from None


def timestamp() -> str:
    now = datetime.fromtimestamp(time.time(), UTC)
    return now.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def signing_input(org: str, action: str, agent_id: str, revision: int, body: Mapping[str, Any]) -> bytes:
    rest = {name: value for name, value in body.items() if name not in _PROOFS}
    if isinstance(rest.get("owner"), dict):
        rest["owner"] = {name: value for name, value in rest["owner"].items() if name != "proof"}
    return f"agent-registry/v1\n{org}\n{action}\n{agent_id.lower()}\n{revision}\n".encode() + canonical(rest)


def sign_message(agent_id: str, key: Key, payload: Any) -> SignedMessage:
    """The result verifies for a minute. Give partners the full ID."""
    message = {"agent_id": agent_id, "timestamp": timestamp(), "payload": payload}
    signature = load_key(key).signature(canonical(message))
    return {"agent_id": agent_id, "message": message, "signature": signature}


def sign_jwt(subject: str, key: Key, audience: str) -> str:
    """Proves `subject` to `audience` for a minute. A gateway takes it once."""
    now = int(time.time())
    claims = {
        "iss": subject,
        "sub": subject,
        "aud": audience,
        "jti": str(uuid.uuid4()),
        "iat": now,
        "exp": now + _JWT_LIFE_SECONDS,
    }
    signed = b".".join(_base64url(canonical(part)) for part in ({"alg": "EdDSA", "typ": "JWT"}, claims))
    return (signed + b"." + _base64url(load_key(key).sign(signed))).decode()


def _base64url(data: bytes) -> bytes:
    return base64.urlsafe_b64encode(data).rstrip(b"=")
