"""Variables as containers supply them: empty for unset, with a final newline, or in a mounted file."""

import codecs
import os

from .errors import InvalidInput

SECRET_FILE_BYTES = 65536


def read_variable(name: str) -> str | None:
    """A value that was made from a file, or written as a YAML block, ends with a newline that nobody meant."""
    return os.environ.get(name, "").rstrip("\r\n") or None


def read_secret(name: str) -> str | None:
    """The secret in the variable `name`, or in the file that `name_FILE` names."""
    given, path = read_variable(name), read_variable(f"{name}_FILE")
    if path is None:
        return given
    secret = read_secret_file(path, f"{name}_FILE")
    # A wrapper may have copied the file into the variable.
    if given not in (None, secret):
        raise InvalidInput("invalid_config", f"{name} and {name}_FILE differ. Set only one of them.")
    return secret


def read_secret_file(path: str | os.PathLike[str], variable: str) -> str:
    def refuse(fault: str) -> InvalidInput:
        # The path is not repeated: it may be the secret itself, given by mistake.
        return InvalidInput("invalid_config", f"The file that {variable} names {fault}.")

    try:
        with open(path, "rb") as file:
            content = file.read(SECRET_FILE_BYTES + 1)
    except OSError as error:
        raise refuse(f"cannot be read ({error.strerror}). Check its path and permissions") from None
    if len(content) > SECRET_FILE_BYTES:
        raise refuse(f"is over {SECRET_FILE_BYTES} bytes long")
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        secret = content.decode("utf-16" if is_utf16 else "utf-8-sig").strip()
    except UnicodeDecodeError:
        raise refuse("is not text") from None
    if not secret:
        raise refuse("is empty")
    if "\n" in secret or "\r" in secret:
        raise refuse("has more than one line. Put only the value in it")
    return secret
