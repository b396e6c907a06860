"""Ed25519 private keys. Nothing here verifies: the node does, and it refuses small-order keys."""

import base64
import hashlib
import os
from pathlib import Path
from typing import Self

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from .errors import Conflict, InvalidInput

_FILE_BYTES = 2**20


class PrivateKey:
    def __init__(self, seed: bytes) -> None:
        if len(seed) != 32:
            raise InvalidInput("invalid_key", "An Ed25519 seed has 32 bytes.")
        self._key = Ed25519PrivateKey.from_private_bytes(seed)
        public = self._key.public_key().public_bytes_raw()
        self.public_key = f"ed25519:{public.hex()}"
        self.fingerprint = f"sha256:{hashlib.sha256(public).hexdigest()}"

    @classmethod
    def generate(cls) -> Self:
        return cls(os.urandom(32))

    @classmethod
    def from_pem(cls, pem: bytes) -> Self:
        """Reads unencrypted PKCS#8 or OpenSSH."""
        is_ssh = b"OPENSSH PRIVATE KEY" in pem
        try:
            key = (
                serialization.load_ssh_private_key(pem, None)
                if is_ssh
                else serialization.load_pem_private_key(pem, None)
            )
        except (ValueError, TypeError, UnsupportedAlgorithm):
            key = None
        if not isinstance(key, Ed25519PrivateKey):
            raise InvalidInput("invalid_key", "This is not an unencrypted Ed25519 private key in PEM.")
        return cls(key.private_bytes_raw())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        try:
            with Path(path).open("rb") as file:
                pem = file.read(_FILE_BYTES)
        except (OSError, ValueError) as error:
            # The path is not repeated: it may be the key itself, given by mistake.
            cause = error.strerror if isinstance(error, OSError) else "that is not a path"
            raise InvalidInput("invalid_key", f"Cannot read the key file: {cause}.") from None
        return cls.from_pem(pem)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes PKCS#8 with mode 0600. No file is ever replaced."""
        pem = self._key.private_bytes(
            serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        )
        try:
            descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
        except FileExistsError:
            raise Conflict("already_exists", f"{path} exists, and is left as it is.") from None
        with os.fdopen(descriptor, "wb") as file:
            file.write(pem)
            file.flush()
            os.fsync(descriptor)

    def sign(self, message: bytes) -> bytes:
        return self._key.sign(message)

    def signature(self, message: bytes) -> str:
        """As the API writes one."""
        return f"ed25519:{base64.b64encode(self.sign(message)).decode()}"


Key = PrivateKey | str | os.PathLike[str]
"""A key, or the path of its file."""


def load_key(key: Key) -> PrivateKey:
    if isinstance(key, str | os.PathLike):
        return PrivateKey.load(key)
    if not hasattr(key, "sign"):
        raise InvalidInput("invalid_key", f"A key is a PrivateKey or a path, not {type(key).__name__}.")
    return key
