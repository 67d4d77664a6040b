"""Reading text files in any common encoding, and formatting and parsing names and times."""

import math
import re
import unicodedata
from pathlib import Path

from bss_cli.errors import BssError

_LONGEST = 250
"""The most characters in a name. libsndfile cannot read back a title of more than 2000 bytes."""
_ENCODINGS = (
    *("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"),
    *(f"cp{page}" for page in (874, 932, 949, *range(1250, 1259))),
    *("gb18030", "big5", "mac-roman"),
)
"""The encodings that editors and spreadsheets use. Allowing rarer ones makes chardet misread more
short files."""
_TIME = re.compile(r"([-+]?)(?:(?:(\d+):)?(\d+):)?(\d*[.,]?\d+(?:e[-+]?\d+)?)", re.I)
_CLOCK = r"(?<![\w/:])\d+(?::\d\d){1,2}\b"
_SECONDS = r"(?<=from )\d+\.\d+(?= to )|(?:(?<=at )|(?<=about )|(?<=to ))\d+\.\d+(?= s)"
_ASCII_LINES = re.compile(rb"(?<![^\r\n])[\s -~]{100,}[\r\n]")


def read_text(path: Path, most_bytes: int, kind: str, refusal: type[BssError]) -> str:
    """Read a small text file in any common encoding. Errors are as in `read_bytes`."""
    return decode(read_bytes(path, most_bytes, kind, refusal))


def read_bytes(path: Path, most_bytes: int, kind: str, refusal: type[BssError]) -> bytes:
    """Read a small file. On failure, raise `refusal` with a message naming the format `kind`."""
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
    return data


def decode(data: bytes) -> str:
    """Decode with the encoding that chardet detects. Invalid bytes become U+FFFD."""
    import chardet  # Imported lazily, to shorten start-up.

    # chardet tells code pages apart by the start of its input. Long runs of ASCII lines are left
    # out of that input, so that a non-ASCII name late in a large file is still seen.
    sample = _ASCII_LINES.sub(b"", data)
    found = chardet.detect(sample, max_bytes=len(sample) + 1, include_encodings=_ENCODINGS)
    return data.decode(found["encoding"] or "utf-8", errors="replace")


def write_text(path: Path, text: str) -> None:
    """Write text as UTF-8 with LF line endings on every system."""
    path.write_text(text, "utf-8", "backslashreplace", newline="\n")


def clock(seconds: float) -> str:
    """Format seconds as m:ss or h:mm:ss."""
    minutes, rest = divmod(int(seconds), 60)
    return (
        f"{minutes // 60}:{minutes % 60:02}:{rest:02}" if minutes >= 60 else f"{minutes}:{rest:02}"
    )


def parse_clock(text: str) -> float:
    """Parse seconds, m:ss or h:mm:ss, with a decimal point or comma, or raise ValueError."""
    if found := _TIME.fullmatch(text.strip()):
        hours, minutes, rest = (float(part.replace(",", ".")) for part in found.groups("0")[1:])
        if math.isfinite(seconds := 3600 * hours + 60 * minutes + rest):
            return -seconds if found[1] == "-" else seconds
    raise ValueError(f"'{text}' is not a time. Write seconds or m:ss, like 12.5 or 1:30.")


def with_times(message: str) -> list[tuple[str, float | None]]:
    """Split a warning at the times that it mentions, into (text, seconds or None) pairs."""
    parts = re.split(f"({_CLOCK}|{_SECONDS})", message)
    return [(part, parse_clock(part) if k % 2 else None) for k, part in enumerate(parts)]


def counted(number: int, noun: str) -> str:
    """A number with its noun, such as "1 turn" or "2 turns"."""
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def plain_name(name: str) -> str:
    """Normalise a name for comparison, ignoring case, spacing and Unicode form."""
    return re.sub(r"[\s_]+", " ", unicodedata.normalize("NFKC", one_line(name))).casefold()


def one_line(name: str, longest: int | None = _LONGEST) -> str:
    """Make a name safe for UTF-8 and XML. Line breaks and control codes become spaces."""
    name = re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+", " ", name)
    return re.sub(r"[\ud800-\udfff\ufffe\uffff]", "\ufffd", name).strip()[:longest]
