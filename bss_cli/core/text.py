"""Text as people save it, and names and times as files and messages hold them."""

import codecs
import re
import unicodedata
from pathlib import Path

from bss_cli.errors import BssError

_LONGEST = 250
"""libsndfile cannot read back a title of more than 2000 bytes."""
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(
    path: Path, most_bytes: int, kind: str, refusal: type[BssError], legacy: str = ""
) -> str:
    """A small file's text, in UTF-8 or in the encoding that its first bytes show.

    `kind` names its format in a `refusal`. Other bytes are read in the `legacy` encoding, if one
    is given, and otherwise become U+FFFD.
    """
    try:
        with path.open("rb") as file:
            data = file.read(most_bytes + 1)
    except OSError as error:
        raise refusal(f"{path}: {error.strerror}. Give a readable {kind} file.") from None
    if len(data) > most_bytes:
        raise refusal(
            f"{path}: larger than the limit of {most_bytes // 1024} KiB for {kind}. "
            "Is it the right file?"
        )
    unmarked = "utf-16-be" if data[:1] == b"\0" else "utf-16-le" if data[1:2] == b"\0" else None
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    text = data.decode(marked or unmarked or "utf-8-sig", errors="replace")
    is_legacy = legacy and not (marked or unmarked) and "\ufffd".encode() not in data
    return data.decode(legacy, errors="replace") if is_legacy and "\ufffd" in text else text


def write_text(path: Path, text: str) -> None:
    """In UTF-8, and alike on every system."""
    path.write_text(text, "utf-8", "backslashreplace", newline="\n")


def clock(seconds: float) -> str:
    """As m:ss, or h:mm:ss."""
    minutes, rest = divmod(int(seconds), 60)
    return (
        f"{minutes // 60}:{minutes % 60:02}:{rest:02}" if minutes >= 60 else f"{minutes}:{rest:02}"
    )


def plain_name(name: str) -> str:
    """What two spellings of one name share: not their case, spacing or Unicode form."""
    return re.sub(r"[\s_]+", " ", unicodedata.normalize("NFKC", one_line(name))).casefold()


def one_line(name: str, longest: int | None = _LONGEST) -> str:
    """The name with spaces for line breaks and control codes, and fit for UTF-8 and XML."""
    name = re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+", " ", name)
    return re.sub(r"[\ud800-\udfff\ufffe\uffff]", "\ufffd", name).strip()[:longest]
