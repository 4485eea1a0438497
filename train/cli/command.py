"""What every command shares: parsing its flags, its two output streams and its exit codes."""

import dataclasses
import json
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar, get_args, get_origin

import tyro
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from dualmode_env.errors import InputError
from train.output.notes import cautions

Flags = TypeVar("Flags")


def console(stderr: bool = False) -> Console:
    """A console that prints users' text as it is, and never cuts a table that goes to a file."""
    stream = sys.stderr if stderr else sys.stdout
    if hasattr(stream, "reconfigure"):
        stream.reconfigure(errors="backslashreplace")
    width = None if stream.isatty() else 400
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, width=width, soft_wrap=False)


def say(text: str, stderr: bool = False) -> None:
    console(stderr).print(text, soft_wrap=True)


def note(text: str) -> None:
    """A line of progress, on standard error."""
    say(text, stderr=True)


def progress_bar(quiet: bool = False) -> Progress:
    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        console=console(stderr=True),
        redirect_stdout=False,
        disable=quiet,
    )


def print_json(result: Mapping[str, Any]) -> None:
    for caution in cautions(result.get("results", ())):
        note(f"warning: {caution}")
    print(json.dumps(result, indent=2, allow_nan=False))


def run_command(main: Callable[[Flags], Any], flags_class: type[Flags], argv: Sequence[str] | None = None) -> None:
    """Run `main` on parsed flags. Bad input exits 2, a failing disk 1 and Ctrl-C 130, none with a traceback."""
    words = _join_repeated_lists(list(sys.argv[1:] if argv is None else argv), flags_class)
    spec = sys.modules["__main__"].__spec__
    program = f"python -m {spec.name.removesuffix('.__main__')}" if spec else None
    try:
        main(tyro.cli(flags_class, args=words, prog=program, config=(tyro.conf.FlagCreatePairsOff,)))
    except InputError as error:
        note(f"error: {error}")
        raise SystemExit(2) from None
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise SystemExit(1) from None
    except OSError as error:
        note(f"error: {error}")
        raise SystemExit(1) from None
    except KeyboardInterrupt:
        note("interrupted")
        raise SystemExit(130) from None


def _join_repeated_lists(words: list[str], flags_class: Any) -> list[str]:
    """Read `--set a --set b` as `--set a b`; the parser would silently keep only the last."""
    list_flags = {
        "--" + field.name.replace("_", "-")
        for field in dataclasses.fields(flags_class)
        if {tuple, list} & set(map(get_origin, (field.type, *get_args(field.type))))
    }
    others: list[str] = []
    lists: dict[str, list[str]] = {}
    target = others
    for word in words:
        flag, equals, value = word.partition("=")
        if flag in list_flags:
            target = lists.setdefault(flag, [flag])
            target += [value] if equals else []
        else:
            target = others if word.startswith("--") else target
            target.append(word)
    return others + [word for values in lists.values() for word in values]
