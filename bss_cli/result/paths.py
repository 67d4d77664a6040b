"""The paths in a report. They are absolute in memory, and relative to the result in its file.

A stored report then tells little of the user's folders, and can be moved along with its recording.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from bss_cli.audio.reading import real_path
from bss_cli.result.report import Result


def with_relative_paths(result: Result, folder: Path) -> Result:
    """The result as it is stored in this folder."""
    base = real_path(folder)

    def relative(text: str) -> str:
        if (path := Path(text)).is_absolute():
            with suppress(ValueError):  # Windows has no way from one drive to another
                way = Path(os.path.relpath(real_path(path.parent) / path.name, base)).as_posix()
                return way if way.startswith("../") else f"./{way}"
        return text

    return with_paths(result, relative)


def with_absolute_paths(result: Result, folder: Path) -> Result:
    """The reverse of `with_relative_paths`. Names like `-` or a model's on a hub are no paths."""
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
