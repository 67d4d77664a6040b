"""No alignment."""

from bss_cli.dsp import Array
from bss_cli.dsp.assignment import identity_permutations
from bss_cli.methods.permutation.activity import Activity
from bss_cli.settings import MethodSettings


class Settings(MethodSettings):
    """Keeps ICA's permutation: for methods that align their bins themselves."""

    method: str = "none"


def align(activity: Activity, settings: Settings) -> Array:
    """Permutations (bin, source)."""
    return identity_permutations(*activity.shape[:2])
