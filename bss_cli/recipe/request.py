"""The user's request for one separation: a recipe, and what they know about the recording."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from bss_cli.core import limits
from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.turns import Turn
from bss_cli.errors import UsageError
from bss_cli.recipe.model import Recipe

Count: TypeAlias = int | Literal["auto"] | None
"""The number of sources requested: an integer, "auto" to detect it, or None for the default."""


@dataclass(frozen=True)
class Request:
    """The settings for one separation: the recipe, and what the user knows about the recording."""

    recipe: Recipe
    sources: Count = None
    channels: Sequence[int] | None = None  # counted from 0
    # The true source images. Only the oracle (non-blind) permutation method reads them.
    images: Sequence[Recording] = ()
    turns: Sequence[Turn] | None = None
    names: Sequence[str] = ()  # the person at each microphone
    # Start times in seconds from `--offset`, keyed by channel. Other channels have no entry.
    offsets: Mapping[int, float] = field(default_factory=dict)

    @property
    def owners(self) -> Sequence[str]:
        """The person at each microphone: `names` if it is given, or else the recipe's names."""
        return self.names or self.recipe.names

    @property
    def count(self) -> int | None:
        """The number of sources to separate, or None if it is not fixed in advance.

        If the user gave no number, an adaptive recipe whose permutation method needs the true
        source images takes the number of those images.
        """
        if self.sources is None and self.recipe.is_adaptive and self.recipe.needs_images:
            return len(self.images)
        return None if self.sources == "auto" else self.sources


def check_request(
    recipe: Recipe, sources: Count, has_references: bool, has_turns: bool = False
) -> None:
    """Refuse combinations of recipe and options that cannot work for any recording."""
    if sources not in (None, "auto", *range(1, limits.SOURCES + 1)):
        raise UsageError(
            f"the number of sources must be 1 to {limits.SOURCES} or auto, not {sources}."
        )
    if recipe.separator == "bleed" and sources is not None:
        raise UsageError(
            "`bleed` gives one file for each channel. Leave out -n, or use --channels."
        )
    if has_turns and not recipe.is_adaptive:
        raise UsageError("this recipe has no use for turns. Use the default recipe, -c adaptive.")
    if recipe.needs_images and not has_references:
        raise UsageError(
            f"the permutation method '{recipe.permutation.method}' is not blind: it needs each "
            "source's image at the microphones. Give them with --refs."
        )
