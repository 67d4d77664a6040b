"""Reads the edits saved from a result's HTML page: a JSON file with a list of operations."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from pydantic import Field

from bss_cli.audio.reading import FileError
from bss_cli.core.records import Record, parse_json, stored_record
from bss_cli.result.report import Result
from bss_cli.revisions.edits.operations import Correct, Delete, Give, Merge, Remove, Rename, Split

_VERSION = 1
PageOperation = Rename | Merge | Give | Split | Correct | Delete | Remove


class SavedEdits(Record):
    """The contents of the JSON file that the page saves."""

    bss_edits: int  # the format's version
    result: str  # identifies the result that was edited; must equal its `Result.identity`
    operations: list[Annotated[PageOperation, Field(discriminator="kind")]]


def read_page_file(path: Path, text: str, result: Result) -> Sequence[PageOperation]:
    """Parse the saved operations in `text`. Raises FileError if they belong to another result."""
    if '"bss_edits"' not in text:
        raise FileError(
            f"{path}: it is JSON, but no file that the page has saved. "
            "Give such a file, or turns as RTTM, Audacity labels or CSV."
        )
    try:
        data = parse_json(text)
        version = data.get("bss_edits") if isinstance(data, dict) else None
        if isinstance(version, int) and version > _VERSION:
            raise FileError(f"{path}: written by a newer bss. Upgrade to read it.")
        saved = stored_record(SavedEdits, data)
    except ValueError as error:
        raise FileError(f"{path} is damaged: {error}. Save it from the page again.") from None
    if saved.result != result.identity:
        raise FileError(
            f"{path}: these edits were made on the page of another result. "
            "Give the result folder that contains that page."
        )
    return saved.operations
