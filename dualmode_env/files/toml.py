"""Reading a TOML file, with a hint for each mistake that people make in typing one."""

import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from dualmode_env.errors import InputError, shorten
from dualmode_env.files.text import read_text

TOML_LIMIT_BYTES = 1_000_000
_DEEPEST_NESTING = 32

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
