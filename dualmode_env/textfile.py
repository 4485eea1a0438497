"""Reading the text files that people hand us, however their editor or spreadsheet saved them."""

import codecs
import re
import stat
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from dualmode_env.errors import InputError, require_memory

TOML_LIMIT_BYTES = 1_000_000
_DEEPEST_NESTING = 32

# UTF-32 comes first: its little-endian mark starts with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SIGNATURES = {
    b"PK\x03\x04": "a zip archive or a workbook (xlsx, ods)",
    b"\xd0\xcf\x11\xe0": "an Office document (xls, doc)",
    b"\x1f\x8b": "a gzip archive",
    b"BZh91AY": "a bzip2 archive",
    b"\xfd7zXZ": "an xz archive",
    b"\x28\xb5\x2f\xfd": "a zstd archive",
    b"7z\xbc\xaf": "a 7z archive",
    b"\x93NUMPY": "a NumPy array",
    b"\x89HDF": "an HDF5 file",
    b"MATLAB 5.0 MAT": "a MATLAB file",
    b"MATLAB 7.3 MAT": "a MATLAB file",
    b"PAR1\x15": "a Parquet file",
    b"%PDF-": "a PDF document",
    b"{\\rtf": "a rich-text document",
}
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")

_PATH_HINT = "write a Windows path with forward slashes or in single quotes: 'data\\trace.csv'"
# Tried in order on the faulty line, with its quoted text emptied and its comment removed.
_TOML_HINTS = (
    (r"[\u2018\u2019\u201a\u201c\u201d\u201e\u00ab\u00bb]", 'use straight quotes ("), not curly ones'),
    (r"[\u00a0\u2000-\u200d\u202f\u2060\u3000\ufeff]", "it has a non-breaking or invisible space; retype the spaces"),
    (r"[\u2212\u2013\u2014]", "write a minus sign as a plain hyphen (-)"),
    (r"^\s*```", "remove the lines of backticks"),
    (r"^\s*(//|;|%)|\s(//|;)", "a comment starts with #"),
    (r"^\s*[\w.\"-]+\s*:", "write key = value, not key: value"),
    (r"=\s*[-+]?\d+(,\d+)+(\.\d+)?\s*$", "write a decimal point (0.5), no thousands separator, and a list as [1, 2]"),
    (r"[=\[,]\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*(None|null)\s*$", "to leave a value unset, leave its line out"),
    (r"=\s*$", "the value is missing"),
    (r"[=\[,]\s*[-+]?(\.\d|\d+\.(?!\d))", "a decimal point needs a digit on both sides: 0.5, 5.0"),
    (r"=\s*[-+]?0\d+\s*$", "write the number without leading zeros"),
    (r"=\s*[-+]?\d+( \d{3})+\s*$", "write the number without spaces"),
    (r"=\s*[-+]?[\d.]+\s*(%|[^\W\d][\w/]*)\s*$", "write the number alone; its unit is in the key's name"),
    (r"=\s*\(", "write a list in square brackets: [1, 2]"),
    (r"[,;]\s*$", "a line ends without a comma or semicolon"),
    (r"=\s*\[?\s*(?!(true|false|inf|nan)\b)([^\W\d]|\.*[/\\])", 'put text in quotes: key = "text"'),
)


def read_text(path: Path, what: str, limit_bytes: int) -> str:
    """A file's text with `\\n` line ends. `what` names the file in messages, such as "scenario file"."""
    text = _decode(_read_bytes(path, what, limit_bytes), f"{what} {path}")
    if "\r" in text:
        # Python's csv module ends lines with \r\r\n on Windows when it is given a file opened the usual way.
        for line_end in ("\r\r\n", "\r\n", "\r"):
            text = text.replace(line_end, "\n")
    return text.lstrip("\ufeff").rstrip("\x1a")


def read_toml(path: Path, what: str) -> tuple[dict[str, Any], str]:
    """A TOML file's table and its text."""
    text = read_text(path, what, TOML_LIMIT_BYTES)
    source = f"{what} {path}"
    # The parser takes time and memory that grow as the square of a dotted key's length.
    if re.search(
        rf"""(?m)^[ \t\[]*+(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){{{_DEEPEST_NESTING}}}""", text
    ):
        raise InputError(f"{source} is nested too deeply")
    try:
        table = tomllib.loads(text)
        strings = list(_strings(table))
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explain_syntax_error(str(error), text, source)) from None
    except RecursionError:
        raise InputError(f"{source} is nested too deeply") from None
    except ValueError:
        raise InputError(f"{source} has a number with too many digits") from None
    for string in strings:
        _refuse_escaped_path(string, text, source)
    return table, text


def shorten(text: str, width: int = 80) -> str:
    """The start of a user's text, to quote in a message."""
    return text if len(text) <= width else text[: width - 3] + "..."


def _read_bytes(path: Path, what: str, limit_bytes: int) -> bytes:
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
    require_memory(3 * status.st_size, f"{what} {path}", "split it into smaller files")
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{what} {path} cannot be read: {error.strerror}") from None


def _decode(data: bytes, source: str) -> str:
    for signature, kind in _SIGNATURES.items():
        if data.startswith(signature):
            raise InputError(f"{source} is {kind}, not text; unpack it or save it as plain text")
    encoding = _encoding(data[:4096])
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if not encoding.startswith("utf-8"):
            raise InputError(f"{source} is binary, or damaged {encoding.upper()} text: {error.reason}") from None
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    control = _CONTROL_CHARACTER.search(text, 0, 4096)
    position = control.start() if control else text.find("\0")
    if position >= 0:
        line_number = text.count("\n", 0, position) + 1
        raise InputError(f"{source} is binary or damaged, not text: line {line_number} has {text[position]!r}")
    return text


def _encoding(start: bytes) -> str:
    """The encoding by its byte-order mark, or else by where mostly Latin text has its zero bytes."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    zeros = "".join("0" if 2 * start[offset::4].count(0) > len(start[offset::4]) else "x" for offset in range(4))
    return {"x000": "utf-32-le", "000x": "utf-32-be", "x0x0": "utf-16-le", "0x0x": "utf-16-be"}.get(zeros, "utf-8")


def _explain_syntax_error(message: str, text: str, source: str) -> str:
    cause, _, place = message.rpartition(" (at ")
    lines = text.rstrip("\n").split("\n")
    found = re.match(r"line (\d+)", place)
    line_number = min(int(found[1]), len(lines)) if found else len(lines)
    line = lines[line_number - 1]
    hint = _hint(cause, shorten(line, 400))
    explanation = f"{source}, line {line_number}: not valid TOML ({shorten(cause)}): {shorten(line.strip())}"
    return f"{explanation}\nHint: {hint}" if hint else explanation


def _hint(cause: str, line: str) -> str | None:
    if "overwrite" in cause or "twice" in cause or "Duplicate" in cause:
        return "this key or table is already set above; keep one"
    if line.lstrip().startswith("{"):
        return "this looks like JSON; write one key = value a line"
    if re.search(r'"[^"]*\\', line):
        return _PATH_HINT
    bare = re.sub(r""""[^"]*"|'[^']*'""", '""', line).partition("#")[0]
    return next((hint for pattern, hint in _TOML_HINTS if re.search(pattern, bare)), None)


def _strings(value: object, depth: int = 0) -> Iterator[str]:
    if depth > _DEEPEST_NESTING:
        raise RecursionError
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _strings(item, depth + 1)


def _refuse_escaped_path(string: str, text: str, source: str) -> None:
    """In double quotes, the `\\t` of `data\\trace.csv` is a tab: valid TOML, and never what was meant."""
    looks_like_path = re.search(r"^[A-Za-z]:\s*\S*$|^\.|\.[A-Za-z]\w{0,4}\Z", string) or " " not in string
    if not looks_like_path or not re.search(r"[\t\n\r\b\f]\S", string):
        return
    typed = string.translate({8: "\\b", 9: "\\t", 10: "\\n", 12: "\\f", 13: "\\r"})
    position = text.find(typed)
    if position >= 0:
        line_number = text.count("\n", 0, position) + 1
        raise InputError(
            f'{source}, line {line_number}: a backslash in "{shorten(typed)}" is read as a control character\n'
            f"Hint: {_PATH_HINT}"
        )
