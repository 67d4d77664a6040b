"""Each source as the reference microphone hears it: the clustering paper, equations 9 and 10."""

from dataclasses import dataclass

from bss_cli.dsp import Array, fir
from bss_cli.dsp.mixture import Mixture
from bss_cli.settings import MethodSettings


@dataclass(frozen=True)
class Images:
    """Filters whose outputs are the sources' images at the reference microphone."""

    filters: Array  # (N, M, tap)
    audio: Array  # (sample, M)
    rate: int
    reference: int


class Settings(MethodSettings):
    """Each source as the reference microphone hears it, so the sources add up to that channel."""

    method: str = "minimal-distortion"


def image_filters(mixture: Mixture, unmixing: Array, reference: int, taper: fir.Taper) -> Array:
    """Aligned matrices (bin, N, N) -> filters (N, M, tap) that give the images."""
    return fir.design(mixture.demixing(unmixing, mixture.mixing(unmixing), reference), taper)


def scale(images: Images, settings: Settings) -> Array:
    """The filters as they are: the search and the polish already work on images."""
    return images.filters
