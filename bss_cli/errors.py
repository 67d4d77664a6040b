"""Errors and warnings for the user. Each message gives the cause and a remedy."""

import os
import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib.util import find_spec

SEPARATE, REVISE = "bss separate FILE", "bss revise RESULT"
"""Placeholders in warnings, which are replaced by the user's own files and options."""


class BssError(Exception):
    """The base of every error that `bss` raises on purpose."""


class UsageError(BssError):
    """The request itself cannot work, whatever the audio holds."""


class RecipeError(UsageError):
    """A recipe cannot be read or is not valid."""


class InputError(BssError):
    """A recording, reference or filter file cannot be used."""


class OutputError(BssError):
    """A result cannot be written, or would replace something."""


@dataclass(frozen=True)
class Notice:
    """A warning: `code` is for scripts and stays the same, `message` is for people."""

    code: str
    message: str
    sources: tuple[int, ...] = field(default=(), kw_only=True)
    """The sources that the warning concerns, counted from 1."""
    times: tuple[float, ...] = field(default=(), kw_only=True)
    """The times in the recording that the warning concerns, in seconds."""


def as_argument(path: os.PathLike[str]) -> str:
    """The path as a command-line argument. A leading "-" gets "./" so it is not an option."""
    text = os.fspath(path)
    return f".{os.sep}{text}" if text.startswith("-") else text


def command_line(words: Sequence[str]) -> str:
    """Join arguments into a command line, quoted for this system's shell."""
    if os.name == "nt":
        return " ".join(
            word if re.fullmatch(r"[\w.:\\/-]+", word) else f'"{word}"' for word in words
        )
    return shlex.join(words)


def require_extra(extra: str, purpose: str, *modules: str) -> None:
    """Raise an error that gives the install command if an optional extra is not installed."""
    if missing := [module for module in modules if find_spec(module) is None]:
        raise UsageError(
            f"{purpose} needs {' and '.join(missing)}, from the optional extra '{extra}'. "
            f"In a clone of bss, run: pip install '.[{extra}]'"
        )


def require_pages() -> None:
    """Raise an error if the packages that `--html` needs are missing. Call it before any work."""
    require_extra("report", "--html", "matplotlib", "jinja2")


def is_out_of_memory(error: BaseException | None) -> bool:
    """Whether the error, or one that caused it, means that memory ran out.

    Under a memory limit this may show as a failure to load a library or to start a thread.
    """
    if error is None:
        return False
    words = "failed to map segment", "cannot allocate memory", "can't start new thread"
    is_own = isinstance(error, MemoryError) or any(one in str(error).lower() for one in words)
    return is_own or is_out_of_memory(error.__cause__ or error.__context__)


def describe(error: BaseException) -> str:
    """A one-line message for any exception, shown to the user instead of a traceback."""
    if isinstance(error, BssError):
        return str(error)
    if is_out_of_memory(error):
        return (
            "out of memory. Raise any memory limit, use fewer --jobs, or learn from less audio: "
            "--set learn_seconds=20."
        )
    if isinstance(error, OSError):
        where = f"{error.filename}: " if error.filename else ""
        return f"{where}{error.strerror or error}. Check the path, its permissions and free space."
    return f"internal error ({type(error).__name__}: {error}). Please report it."
