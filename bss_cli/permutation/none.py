"""No alignment."""

from bss_cli.dsp import Array
from bss_cli.dsp.assignment import unchanged_orders
from bss_cli.permutation.bins import SeparatedBins
from bss_cli.settings import MethodSettings


class Settings(MethodSettings):
    """Keeps ICA's order: for methods that align their bins themselves."""

    method: str = "none"


def align(bins: SeparatedBins, settings: Settings) -> Array:
    """Orders (bin, source)."""
    return unchanged_orders(*bins.unmixing.shape[:2])
