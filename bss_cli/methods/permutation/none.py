"""No alignment."""

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.assignment import identity_permutations
from bss_cli.core.settings import MethodSettings
from bss_cli.methods.permutation.activity import Activity


class Settings(MethodSettings):
    """Keeps ICA's permutation: for methods that align their bins themselves."""

    method: str = "none"


def align(activity: Activity, settings: Settings) -> Array:
    """Permutations (bin, source)."""
    return identity_permutations(*activity.shape[:2])
