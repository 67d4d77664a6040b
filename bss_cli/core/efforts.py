"""How a long job's time is spread over its stages, for the progress display.

The costs are seconds for 12 minutes of 3 channels at 48 kHz on two cores; only their ratios count.
"""

from collections.abc import Collection

from bss_cli.core.progress import Plan

_PREPARING: Plan = {"read": [1], "repair": [0.5] * 4}
_CONVERSATION: Plan = {
    "turns": [2, 1.5, 3],
    "gains": [1, 1],
    "covariances": [3],
    "diagnosis": [1],
    "levels": [4],
    "write": [1],
}
_BLEED: Plan = {"filters": [5], "levels": [15], "write": [1]}
_FIXED: Plan = {"stft": [4], "levels": [2], "write": [2]}
_EXTRAS = {"mix": ("mixdown", [1.0, 3.0]), "html": ("html", [1.0, 2.0])}


def separating(separator: str | None, extras: Collection[str]) -> Plan:
    """For a job that learns this kind of separator, or that applies filters."""
    if separator is None:
        return {name: _FIXED[name] for name in ("levels", "write")}
    own = {"fixed": _FIXED, "bleed": _BLEED}.get(separator, _CONVERSATION)
    return {**_PREPARING, **own, **_of(extras)}


def revising(extras: Collection[str]) -> Plan:
    """For `bss revise`."""
    return {"write": [2, 1], **_of(extras)}


def _of(extras: Collection[str]) -> Plan:
    return dict(stage for extra, stage in _EXTRAS.items() if extra in extras)
