"""Follows the language of one person from turn to turn."""

from collections.abc import Mapping, Sequence

import numpy as np

from bss_cli.core.grouping import best_path

_SHORT_SECONDS, _FULL_SECONDS = 1.2, 3.0
"""A piece's evidence grows between these lengths, which include 0.4 s of margins. A single word is
shorter, and is often taken for any language."""
_SWITCH = 0.65
"""The cost of a change. A piece of full weight whose language is certain is worth 1."""
_WEIGHTS = 0.03, 2
"""The least and the most weight of a piece. It takes twenty short words to change the language."""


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
    # Unclear speech gets some rare language at about even odds, which must count for little.
    scores = weights[:, None] * probabilities**3
    start = [0 if before in (None, code) else -1e9 for code in codes]
    return [codes[k] for k in best_path(np.vstack([start, scores]), _SWITCH)[1:]]
