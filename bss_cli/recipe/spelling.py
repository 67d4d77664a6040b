"""Matches names in spite of differences in spelling, and suggests corrections."""

import re
from collections.abc import Iterable
from difflib import get_close_matches


def canonical(name: str) -> str:
    """`FastICA+ML` -> `fastica-ml`, `joint_diagonalisation` -> `joint-diagonalization`."""
    joined = re.sub(r"[\s_+-]+", "-", name.strip().lower())
    return joined.replace("isation", "ization").replace("neighbour", "neighbor")


def respell(name: str, allowed: Iterable[str]) -> str:
    """The allowed name that differs from this one in spelling alone, or else the name itself."""
    letters = canonical(name).replace("-", "")
    return next((own for own in allowed if canonical(own).replace("-", "") == letters), name)


def suggestion(name: str, allowed: Iterable[str]) -> str:
    """A hint for an error message: the closest allowed name, if any, and all allowed names."""
    names = list(allowed)
    nearest = get_close_matches(name.lower(), names, n=1, cutoff=0.5)
    return (f"Did you mean '{nearest[0]}'? " if nearest else "") + f"Allowed: {', '.join(names)}."
