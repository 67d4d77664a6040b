"""Tracks which language a person speaks from turn to turn."""

from collections.abc import Mapping, Sequence

import numpy as np

from bss_cli.core.grouping import best_path

_SHORT_SECONDS, _FULL_SECONDS = 1.2, 3.0
"""A piece of speech gains weight with its duration, from 0 at the first value to 1 at the second.
Both include 0.4 s of margins. A single word is shorter, and its language is often misdetected."""
_SWITCH = 0.65
"""The penalty for a change of language. For scale, a piece of weight 1 whose language is certain
scores 1."""
_WEIGHTS = 0.03, 2
"""The minimum and maximum weight of a piece. At the minimum, it takes about twenty short words to
change the language."""


def follow_language(
    shares: Sequence[Mapping[str, float]], seconds: Sequence[float], before: str | None
) -> list[str]:
    """The language of each of some consecutive pieces of speech.

    `shares` are each piece's probabilities by language. `before` is the preceding language.
    """
    codes = list(shares[0])
    probabilities = np.array([[own[code] for code in codes] for own in shares])
    weights = np.subtract(seconds, _SHORT_SECONDS) / (_FULL_SECONDS - _SHORT_SECONDS)
    weights = np.clip(weights, *_WEIGHTS)
    # Unclear speech often gets a rare language with a probability near 0.5. Cubing the
    # probabilities makes such guesses count for little.
    scores = weights[:, None] * probabilities**3
    start = [0 if before in (None, code) else -1e9 for code in codes]
    return [codes[k] for k in best_path(np.vstack([start, scores]), _SWITCH)[1:]]
