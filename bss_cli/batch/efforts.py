"""How a long job's time is spread over its stages, for the progress display.

The costs are seconds for 12 minutes of 3 channels at 48 kHz on two cores; only their ratios count.
"""

from collections.abc import Collection

from bss_cli.pipeline.clock import Effort
from bss_cli.recipe.model import Recipe

_PREPARING = {"read": Effort(2, 1), "repair": Effort(3, 5)}
_CONVERSATION = {
    "turns": Effort(15, 3),
    "gains": Effort(5, 2),
    "covariances": Effort(5, 1),
    "levels": Effort(20, 1),
    "write": Effort(20, 1),
}
_BLEED = {"filters": Effort(5, 1), "levels": Effort(20, 1), "write": Effort(20, 1)}
_FIXED = {"stft": Effort(6, 1), "levels": Effort(2, 1), "write": Effort(2, 1)}
_EXTRAS = {"mix": ("mixdown", Effort(6, 4)), "html": ("html", Effort(3, 2))}


def separating(recipe: Recipe | None, extras: Collection[str]) -> dict[str, Effort]:
    """For a job that learns by a recipe, or that applies filters."""
    if recipe is None:
        return {name: _FIXED[name] for name in ("levels", "write")}
    own = {"fixed": _FIXED, "bleed": _BLEED}.get(recipe.separator, _CONVERSATION)
    return _PREPARING | own | _of(extras)


def revising(extras: Collection[str]) -> dict[str, Effort]:
    """For `bss revise`."""
    return {"write": Effort(4, 2)} | _of(extras)


def _of(extras: Collection[str]) -> dict[str, Effort]:
    return dict(stage for extra, stage in _EXTRAS.items() if extra in extras)
