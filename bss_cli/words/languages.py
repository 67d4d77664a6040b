"""Tracks which language a person speaks from turn to turn."""

from collections.abc import Mapping, Sequence

import numpy as np

from bss_cli.core.grouping import best_path

_SHORT_SECONDS, _FULL_SECONDS = 1.2, 3.0
"""Longer utterances count for more in choosing the language. The weight rises linearly from 0 at
`_SHORT_SECONDS` to 1 at `_FULL_SECONDS`, both of which include 0.4 s of padding. Single words fall
below `_SHORT_SECONDS`, and their language is often misdetected."""
_SWITCH = 0.65
"""The score that is subtracted for each change of language. For comparison, an utterance of
`_FULL_SECONDS` whose language is certain adds 1 to that language's score."""
_WEIGHTS = 0.03, 2
"""The limits on an utterance's weight in choosing the language. Single words get the minimum, so it
takes about twenty of them to change the language."""


def follow_language(
    shares: Sequence[Mapping[str, float]], seconds: Sequence[float], before: str | None
) -> list[str]:
    """Choose a language for each of a person's consecutive utterances, penalising changes.

    `shares` has the detected language probabilities of each utterance, and `seconds` has its
    duration. `before` is the language spoken before the first utterance, if known.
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
