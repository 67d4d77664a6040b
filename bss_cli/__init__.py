"""Blind separation of the talkers or instruments in a multichannel room recording.

The names in `__all__` are the public API; every module below is private. They load on first use,
so that `bss --help` does not wait for NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from bss_cli.errors import BssError, InputError, OutputError, RecipeError, UsageError

if TYPE_CHECKING:
    from bss_cli.api import apply_filters, evaluate, mixdown, read_audio, separate
    from bss_cli.core.filters import Filters
    from bss_cli.core.turns import Turn
    from bss_cli.outputs.filters import read_filters, write_filters
    from bss_cli.outputs.revision import revise
    from bss_cli.recipe.loading import load_recipe
    from bss_cli.recipe.model import Recipe
    from bss_cli.tracks.separation import Separation

__version__ = "1.2.0"

__all__ = [
    "BssError",
    "Filters",
    "InputError",
    "OutputError",
    "Recipe",
    "RecipeError",
    "Separation",
    "Turn",
    "UsageError",
    "apply_filters",
    "evaluate",
    "load_recipe",
    "mixdown",
    "read_audio",
    "read_filters",
    "revise",
    "separate",
    "write_filters",
]

_HOMES = ("recipe.loading", "tracks.separation", "outputs.filters", "api", "outputs.revision")


def __getattr__(name: str) -> object:
    if name in __all__:
        for home in _HOMES:
            if hasattr(module := import_module(f"{__name__}.{home}"), name):
                return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
