"""The base class of typed records stored as JSON, and error messages for invalid ones."""

import json
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    PlainSerializer,
    ValidationError,
    ValidationInfo,
)

STORED = {"is_stored": True}
"""The validation context for data that comes from a file."""


def _to_index(number: int, info: ValidationInfo) -> int:
    if info.context != STORED:
        return number
    if number < 1:
        raise ValueError("channels count from 1")
    return number - 1


Channel = Annotated[int, AfterValidator(_to_index), PlainSerializer(lambda index: index + 1)]
"""A channel of a recording. It counts from 0 in the code, and from 1 in files and messages."""


class Record(BaseModel):
    """A JSON object with known keys. Unknown ones are kept, since a later release may add some."""

    # `defer_build` delays building each subclass's Pydantic validator until its first use. That
    # takes a millisecond per class, and most commands use only a few of the classes.
    model_config = ConfigDict(extra="allow", allow_inf_nan=False, defer_build=True)

    def to_dict(self) -> dict[str, Any]:
        """The record as a JSON-compatible dict. Fields that were never set are left out."""
        return self.model_dump(mode="json", exclude_unset=True)


AnyRecord = TypeVar("AnyRecord", bound=Record)


def optional(default: object = None) -> Any:
    """A field that is left out of the JSON whenever it has its default value."""
    return Field(default, exclude_if=lambda value: value == default)


def to_json(data: dict[str, Any], indent: int | None = None) -> str:
    """Serialise to strict JSON. A NaN in the data is a bug, and raises ValueError."""
    return json.dumps(data, indent=indent, allow_nan=False)


def parse_json(text: str) -> Any:
    """Parse JSON. If it is malformed, the ValueError gives the line and the cause."""
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        is_cut = error.pos >= len(text.rstrip()) or error.msg.startswith("Unterminated")
        cause = "the text ends too early" if is_cut else error.msg[0].lower() + error.msg[1:]
        raise ValueError(f"line {error.lineno}: {cause}") from None
    except RecursionError:
        raise ValueError("it is nested too deeply") from None


def stored_record(kind: type[AnyRecord], data: object) -> AnyRecord:
    """Validate data from a file as a record. A ValueError names the first invalid field."""
    try:
        return kind.model_validate(data, context=STORED)
    except ValidationError as error:
        first = error.errors()[0]
    path = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in first["loc"])
    cause = "it is missing" if first["type"] == "missing" else first["msg"]
    cause = cause.removeprefix("Value error, ").replace("Input should", "it should")
    raise ValueError(f"{path[1:]}: {cause}" if path else cause)
