"""Blind separation of the talkers or instruments in a multichannel room recording.

The names in `__all__` are the public API, and all submodules are private. The names are imported on
first use, so that `bss --help` does not wait for NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from bss_cli.errors import BssError, InputError, OutputError, RecipeError, UsageError

if TYPE_CHECKING:
    from bss_cli.api.arrays import apply_filters, evaluate, mixdown, read_audio, separate
    from bss_cli.api.folders import revise, transcribe
    from bss_cli.api.separation import Separation, load_result
    from bss_cli.core.dsp.mixture import Mixture
    from bss_cli.core.filters import Filters
    from bss_cli.core.settings import MethodSettings
    from bss_cli.core.turns import Turn
    from bss_cli.live.separator import LiveSeparator
    from bss_cli.methods.ica import Ica
    from bss_cli.methods.ica.estimate import Estimate
    from bss_cli.methods.permutation import Aligner
    from bss_cli.methods.permutation.activity import Activity
    from bss_cli.recipe.loading import load_recipe
    from bss_cli.recipe.model import Recipe
    from bss_cli.result.filter_files import read_filters, write_filters

__version__ = "1.4.0"

__all__ = [
    "Activity",
    "Aligner",
    "BssError",
    "Estimate",
    "Filters",
    "Ica",
    "InputError",
    "LiveSeparator",
    "MethodSettings",
    "Mixture",
    "OutputError",
    "Recipe",
    "RecipeError",
    "Separation",
    "Turn",
    "UsageError",
    "apply_filters",
    "evaluate",
    "load_recipe",
    "load_result",
    "mixdown",
    "read_audio",
    "read_filters",
    "revise",
    "separate",
    "transcribe",
    "write_filters",
]

_HOMES = (
    "methods.ica",
    "methods.permutation",
    "recipe.loading",
    "live.separator",
    "result.filter_files",
    "api.arrays",
    "api.separation",
    "api.folders",
)


def __getattr__(name: str) -> object:
    if name in __all__:
        for home in _HOMES:
            if hasattr(module := import_module(f"{__name__}.{home}"), name):
                return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
