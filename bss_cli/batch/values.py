"""Parses the values that users type in an option or in a cell of a manifest."""

from collections.abc import Iterable
from typing import Literal

from bss_cli.core.text import parse_clock
from bss_cli.errors import UsageError


def parse_sources(text: str | None, key: str = "-n") -> int | Literal["auto"] | None:
    """The value of `-n`."""
    if text is None or text == "auto":
        return None if text is None else "auto"
    try:
        return int(text)
    except ValueError:
        raise UsageError(
            f"{key} {text}: give a number of sources, or auto to count them."
        ) from None


def parse_channels(text: str | None, key: str = "--channels") -> tuple[int, ...] | None:
    """Parse a list such as `1,3` or `1-4` into channel indices that count from 0."""
    if text is None:
        return None
    numbers: list[int] = []
    for part in text.replace(" ", "").split(","):
        first, _, last = part.partition("-")
        valid = all(end.isdecimal() and 0 < int(end) < 10_000 for end in (first, last or first))
        numbers += range(int(first), int(last or first) + 1) if valid else [0]
    if 0 in numbers or len(set(numbers)) < max(2, len(numbers)):
        raise UsageError(
            f"{key} {text}: give two or more different channels, counted from 1, like 1,3 or 1-4."
        )
    return tuple(number - 1 for number in numbers)


def parse_offsets(texts: Iterable[str]) -> tuple[tuple[str, float], ...]:
    """Parse each `--offset` value into a pair (file name, start time in seconds)."""
    offsets = []
    for text in texts:
        name, _, time = text.rpartition("=")
        try:
            offsets.append((name, parse_clock(time.strip().removesuffix("s"))))
        except ValueError:
            name = ""
        if not name:
            raise UsageError(f"--offset {text}: give a file and its start, like guest.wav=12.5.")
    return tuple(offsets)


def parse_names(text: str | None, key: str = "--names") -> tuple[str, ...]:
    """The value of `--names`."""
    names = () if text is None else tuple(name.strip() for name in text.split(","))
    if text is not None and not any(names):
        raise UsageError(f"{key} is empty. Give a name for each channel, like Anna,Ben.")
    return names
