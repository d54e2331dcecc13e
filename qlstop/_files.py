"""Read users' text however it was saved, and write files whole or not at all."""

import codecs
import os
import secrets
from pathlib import Path

from qlstop._errors import QlstopError

StrPath = str | os.PathLike[str]


def read_text(path: StrPath) -> str:
    """The text of a UTF-8, UTF-16, UTF-32 or Windows-1252 file, with plain newlines."""
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise QlstopError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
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


def write_atomically(path: StrPath, content: str | bytes) -> None:
    target = Path(path)
    partial = target.parent / f".{target.name}.{secrets.token_hex(4)}.tmp"
    try:
        with partial.open("xb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        raise QlstopError(f"Cannot write {path}: {error.strerror}. Choose another path.") from None
    finally:
        if partial.exists():
            partial.unlink()
