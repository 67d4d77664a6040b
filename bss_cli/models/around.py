"""A separator between a change to its input and the reverse change to its outputs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.separator import Separator, outputs


@dataclass(frozen=True, eq=False)
class Around:
    """It works on evened channels, and each output gets its microphone's own gain or time back."""

    separator: Separator
    microphones: Array  # (source,), the channel that each output is heard at
    even: Callable[[Recording], Recording]
    restore: Callable[[Recording, Array], Recording]
    """Takes the outputs and their microphones."""

    @property
    def sources(self) -> int:
        """How many outputs it has."""
        return self.separator.sources

    @property
    def channels(self) -> int:
        """How many channels it takes."""
        return self.separator.channels

    @property
    def taps(self) -> None:
        """No fixed filters equal it."""

    def stream(self, recording: Recording) -> Iterator[Array]:
        """The blocks (sample, source)."""
        separated = outputs(self.separator, self.even(recording))
        return self.restore(separated, self.microphones).blocks()

    def permuted(self, permutation: Array) -> Self:
        """The same with its outputs permuted."""
        separator = self.separator.permuted(permutation)
        return replace(self, separator=separator, microphones=self.microphones[permutation])

    def scaled(self, gain: float) -> Self:
        """The same with a gain."""
        return replace(self, separator=self.separator.scaled(gain))
