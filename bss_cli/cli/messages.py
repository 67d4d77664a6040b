"""Prints messages for the user: results go to stdout, and everything else to stderr."""

import sys

_IN_NAMES = "\u00a0\u3000\u200c\u200d"
"""Spaces and zero-width joiners that occur in names, but that `str.isprintable` rejects."""


def printable(text: object) -> str:
    """The text with its control characters escaped, since a file name may contain them."""
    return "".join(c if c.isprintable() or c in _IN_NAMES else ascii(c)[1:-1] for c in str(text))


def show(text: str = "") -> None:
    """Print a line to stdout."""
    print(printable(text), flush=True)


def note_approximate(filters: object) -> None:
    """Tell the user that these saved filters only approximate the separation that made them."""
    tell(
        f"note: the filters of {filters} only approximate its tracks, because that separation "
        "varies with time. Separating each recording by itself gives cleaner tracks."
    )


def warn(text: str) -> None:
    """Print a warning."""
    tell(f"warning: {text}")


def tell(text: str) -> None:
    """Print progress, a warning or an error to stderr."""
    print(printable(text), file=sys.stderr, flush=True)
