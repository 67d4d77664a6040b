"""How a long job's time is spread over its stages, for the progress display.

The costs are rough weights, one for each pass over the audio. Only their ratios count.
"""

from collections.abc import Collection

from bss_cli.core.progress import Costs

_PREPARING: Costs = {"read": [1], "repair": [0.5] * 4}
_CONVERSATION: Costs = {
    "turns": [2, 1.5, 3],
    "gains": [1, 1],
    "covariances": [3],
    "diagnosis": [1],
    "levels": [4],
    "write": [1],
}
_BLEED: Costs = {"filters": [5], "levels": [15], "write": [1]}
_FIXED: Costs = {
    "stft": [0.5],
    "permutation": [0.5],
    "judge": [1],
    "blend": [0.5],
    "polish": [1.5],
    "levels": [2],
    "write": [2],
}
_EXTRAS = {
    **dict.fromkeys(["mix", "mp3", "reaper"], ("mixdown", [1.0, 0.5, 3.0])),
    "html": ("html", [1.0, 2.0]),
    "transcript": ("transcribe", [200.0]),
}


def separating(separator: str | None, extras: Collection[str]) -> Costs:
    """The relative time that each stage of a separation takes.

    `separator` names the kind of separator to learn, or is None if saved filters are only applied.
    `extras` names the additional outputs, such as "mp3".
    """
    if separator is None:
        return {name: _FIXED[name] for name in ("levels", "write")}
    own = {"fixed": _FIXED, "bleed": _BLEED}.get(separator, _CONVERSATION)
    return {**_PREPARING, **own, **_of(extras)}


def revising(extras: Collection[str]) -> Costs:
    """The stage costs of `bss revise`."""
    return {"write": [2, 1], **_of(extras)}


def transcribing() -> Costs:
    """The stage costs of `bss transcribe`."""
    return _of(["transcript"])


def _of(extras: Collection[str]) -> Costs:
    return dict(stage for extra, stage in _EXTRAS.items() if extra in extras)
