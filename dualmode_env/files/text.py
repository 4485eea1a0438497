"""Reading the text files that people hand us, however their editor or spreadsheet saved them."""

import json
import re
import stat
from pathlib import Path

import filetype
from bs4 import UnicodeDammit

from dualmode_env.errors import InputError
from dualmode_env.limits import require_memory

_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")


def read_text(path: Path, what: str, limit_bytes: int) -> str:
    """A file's text with `\\n` line ends. `what` names the file in messages, such as "scenario file"."""
    text = _decode(_read_bytes(path, what, limit_bytes), f"{what} {path}")
    if "\r" in text:
        # Python's csv module ends lines with \r\r\n on Windows when it is given a file opened the usual way.
        for line_end in ("\r\r\n", "\r\n", "\r"):
            text = text.replace(line_end, "\n")
    return text.lstrip("\ufeff").rstrip("\x1a")


def checked_size_bytes(path: Path, what: str, limit_bytes: int) -> int:
    """Of a file that exists and is within the limit."""
    try:
        status = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{what} {path} does not exist") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{what} {path} cannot be read: {getattr(error, 'strerror', error)}") from None
    if stat.S_ISDIR(status.st_mode):
        raise InputError(f"{what} {path} is a folder, not a file")
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{what} {path} is not a regular file; save its contents to one first")
    if status.st_size > limit_bytes:
        raise InputError(
            f"{what} {path} is too large: {status.st_size:,} bytes, and the limit is {limit_bytes / 1e6:g} MB"
        )
    return status.st_size


def _read_bytes(path: Path, what: str, limit_bytes: int) -> bytes:
    require_memory(3 * checked_size_bytes(path, what, limit_bytes), f"{what} {path}", "split it into smaller files")
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{what} {path} cannot be read: {error.strerror}") from None


def _decode(data: bytes, source: str) -> str:
    # Without a byte-order mark, the json module tells UTF-16 and UTF-32 by an ASCII character: the first, or a \n.
    guesses = {json.detect_encoding(data), json.detect_encoding(data[data.find(b"\n") & ~1 :][:2])} - {"utf-8"}
    encodings = [*sorted(guesses, reverse=True), "utf-8", "windows-1252", "latin-1"]
    text = (data and UnicodeDammit(data, user_encodings=encodings).unicode_markup) or ""
    control = _CONTROL_CHARACTER.search(text, 0, 4096)
    position = control.start() if control else text.find("\0")
    kind = filetype.guess_extension(data)
    # Other signatures are so short that a header may begin with one.
    if kind in ("pdf", "rtf") or (kind and position >= 0):
        raise InputError(f"{source} is a .{kind} file, not text; unpack it or save it as plain text")
    if position >= 0:
        line_number = text.count("\n", 0, position) + 1
        raise InputError(f"{source} is binary or damaged, not text: line {line_number} has {text[position]!r}")
    return text
