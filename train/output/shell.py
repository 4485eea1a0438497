"""Commands that we print for the user to paste."""

import shlex
import subprocess
import sys
from collections.abc import Sequence


def as_typed(words: Sequence[str]) -> str:
    """Quoted for this system's shell."""
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)
