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


def warn(text: str) -> None:
    """Print a warning."""
    tell(f"warning: {text}")


def tell(text: str) -> None:
    """Print progress, a warning or an error."""
    print(printable(text), file=sys.stderr, flush=True)
