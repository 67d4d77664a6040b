"""Matches names in spite of differences in spelling, and suggests corrections."""

import re
from collections.abc import Iterable
from difflib import get_close_matches


def canonical(name: str) -> str:
    """Normalise a name's case, separators and British spelling: `FastICA+ML` gives `fastica-ml`."""
    joined = re.sub(r"[\s_+-]+", "-", name.strip().lower())
    return joined.replace("isation", "ization").replace("neighbour", "neighbor")


def respell(name: str, allowed: Iterable[str]) -> str:
    """Return the entry of `allowed` that is another spelling of `name`, or else `name` itself."""
    letters = canonical(name).replace("-", "")
    return next((own for own in allowed if canonical(own).replace("-", "") == letters), name)


def suggestion(name: str, allowed: Iterable[str]) -> str:
    """A hint for an error message: the closest allowed name, if any, and all allowed names."""
    names = list(allowed)
    nearest = get_close_matches(name.lower(), names, n=1, cutoff=0.5)
    return (f"Did you mean '{nearest[0]}'? " if nearest else "") + f"Allowed: {', '.join(names)}."
