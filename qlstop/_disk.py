"""Read users' text however it was saved, and write files whole or not at all."""

import codecs
import os
import secrets
import shutil
import stat
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from qlstop._errors import QlstopError

StrPath = str | os.PathLike[str]


def read_bytes(path: StrPath) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise QlstopError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def read_text(path: StrPath) -> str:
    return decoded(read_bytes(path), path)


def decoded(data: bytes, path: StrPath) -> str:
    """The text of a UTF-8, UTF-16, UTF-32 or Windows-1252 file, with plain newlines."""
    for encoding in _likely_encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise QlstopError(f"{path} is not a text file. Save it as UTF-8 text.")


def _likely_encodings(data: bytes) -> list[str]:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return ["utf-32"]
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return ["utf-16"]
    if b"\0" in data[:2]:
        return ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    return ["utf-8-sig", "cp1252"]


def is_stream(path: StrPath) -> bool:
    """Whether it is a pipe, a device, or a file that this process has as its own output."""
    try:
        status = Path(path).stat()
    except OSError:
        return False
    if stat.S_ISREG(status.st_mode):
        return any(os.path.samestat(status, each) for each in _own_outputs())
    return not stat.S_ISDIR(status.st_mode)


def _own_outputs() -> Iterator[os.stat_result]:
    for descriptor in (1, 2):
        with suppress(OSError):
            yield os.fstat(descriptor)


def write_atomically(path: StrPath, content: str | bytes) -> None:
    """A file is replaced whole, behind any link to it. A stream is written to as it stands."""
    data = content.encode() if isinstance(content, str) else content
    try:
        if is_stream(path):
            with Path(path).open("ab") as stream:
                stream.write(data)
        else:
            _replace(Path(os.path.realpath(path)), data)
    except OSError as error:
        raise QlstopError(f"Cannot write {path}: {error.strerror}. Choose another path.") from None


def _replace(target: Path, data: bytes) -> None:
    partial = target.parent / f".{target.name}.{secrets.token_hex(4)}.tmp"
    try:
        with partial.open("xb") as file:
            with suppress(FileNotFoundError):  # A link that leads back to itself raises here.
                shutil.copymode(target, partial)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    finally:
        if partial.exists():
            partial.unlink()
