"""A separator behind fixed filters, such as those that remove reverberation."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

from bss_cli.core import limits
from bss_cli.core.dsp import Array, fir
from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.filters import Filters
from bss_cli.core.separator import Separator, outputs


def chained(front: Filters, separator: Separator) -> Separator:
    """The separator on the front's outputs. Two sets of fixed filters become one."""
    if separator.taps is None:
        return Chain(front, separator)
    return Filters(fir.cascade(front.taps, separator.taps, limits.TAPS), front.rate)


@dataclass(frozen=True, eq=False)
class Chain:
    """Fixed filters, and then a separator that varies with time."""

    front: Filters
    separator: Separator

    @property
    def sources(self) -> int:
        """How many outputs it has."""
        return self.separator.sources

    @property
    def channels(self) -> int:
        """How many channels it takes."""
        return self.front.channels

    @property
    def taps(self) -> None:
        """No fixed filters equal it."""

    def stream(self, recording: Recording) -> Iterator[Array]:
        """The blocks (sample, source)."""
        return self.separator.stream(outputs(self.front, recording))

    def permuted(self, permutation: Array) -> Self:
        """The chain with its outputs permuted."""
        return replace(self, separator=self.separator.permuted(permutation))

    def scaled(self, gain: float) -> Self:
        """The chain with a gain."""
        return replace(self, separator=self.separator.scaled(gain))
