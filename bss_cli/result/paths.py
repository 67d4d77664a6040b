"""The paths in a report: absolute in memory, but relative to the result folder in report.json.

Relative paths reveal little about the user's folders, and stay valid if the result is moved
together with its recording.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from bss_cli.audio.reading import real_path
from bss_cli.result.report import Result


def with_relative_paths(result: Result, folder: Path) -> Result:
    """A copy of the result with its paths relative to `folder`, as report.json stores them."""
    base = real_path(folder)

    def relative(text: str) -> str:
        if (path := Path(text)).is_absolute():
            with suppress(ValueError):  # raised on Windows for paths on different drives
                way = Path(os.path.relpath(real_path(path.parent) / path.name, base)).as_posix()
                return way if way.startswith("../") else f"./{way}"
        return text

    return with_paths(result, relative)


def with_absolute_paths(result: Result, folder: Path) -> Result:
    """The reverse of `with_relative_paths`.

    Only values that start with ./ or ../ are converted. Others, such as `-` or the name of a model
    on a hub, are not relative paths.
    """
    base = real_path(folder)
    return with_paths(
        result, lambda x: os.path.normpath(base / x) if x.startswith(("./", "../")) else x
    )


def with_paths(result: Result, convert: Callable[[str], str]) -> Result:
    """A copy of the result in which every path is converted."""
    new = result.model_copy()
    facts = {"path": convert(new.input.path), "files": list(map(convert, new.input.files))}
    new.input = new.input.model_copy(update=facts)
    if new.applied_filters:
        new.applied_filters = convert(new.applied_filters)
    if new.revision:
        new.revision = new.revision.model_copy(update={"of": convert(new.revision.of)})
    if new.transcript:
        new.transcript = new.transcript.model_copy(update={"model": convert(new.transcript.model)})
    if new.scores:
        references = list(map(convert, new.scores.references))
        new.scores = new.scores.model_copy(update={"references": references})
    return new
