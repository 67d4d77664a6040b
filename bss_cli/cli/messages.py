"""Lines for people: results on stdout, everything else on stderr."""

import sys

_IN_NAMES = "\u00a0\u3000\u200c\u200d"
"""The spaces and joiners of other scripts."""


def printable(text: object) -> str:
    """The text without control codes, which a file's name could hold."""
    return "".join(c if c.isprintable() or c in _IN_NAMES else ascii(c)[1:-1] for c in str(text))


def show(text: str = "") -> None:
    """Print a line of the result."""
    print(printable(text), flush=True)


def note_approximate(filters: object) -> None:
    """Say that the filters in this file or folder do not give the tracks that came with them."""
    tell(
        f"note: the filters of {filters} only approximate its tracks, because that separation "
        "varies with time. Separating each recording by itself gives cleaner tracks."
    )


def warn(text: str) -> None:
    """Print a warning."""
    tell(f"warning: {text}")


def tell(text: str) -> None:
    """Print progress, a warning or an error."""
    print(printable(text), file=sys.stderr, flush=True)
