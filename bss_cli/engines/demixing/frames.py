"""Chooses the STFT frame lengths for a recipe, and the limits on the amount of audio to use."""

from bss_cli.core import limits
from bss_cli.core.dsp.stft import Framing, fast_length
from bss_cli.errors import InputError
from bss_cli.layout.excerpt import Excerpt
from bss_cli.layout.prepared import check_length
from bss_cli.methods import ica
from bss_cli.recipe.model import Recipe, Stft

_LONGEST_SECONDS = 2.048
_START_SECONDS = 0.52
"""The search starts with a frame of at most this length, because permutation alignment needs frames
that span only a few syllables."""
_SHORT_SECONDS = 0.32
"""The candidate frame lengths are made by halving the longest, until one is shorter than this."""
_FRAMES_PER_SOURCE = 4
"""The audio must contain this many whole frames per source, or ICA fits the noise."""

_MOST_POINTS = 24_000_000
_MOST_MOMENTS = 150_000_000
"""Memory limits. `_MOST_POINTS` bounds the number of STFT values over all channels. `_MOST_MOMENTS`
bounds the number of pairwise products of STFT values, which some ICA methods store."""


def framings(stft: Stft, rate: int, length: int, sources: int) -> list[Framing]:
    """Return the framings to try on `length` samples. The search starts with the first."""
    if stft.frame_ms != "auto":
        return [_framing(stft, _fixed_frame(stft, rate))]
    longest = min(length / (_FRAMES_PER_SOURCE * sources), _LONGEST_SECONDS * rate)
    frames = [min(longest, limits.FRAME / stft.zero_padding)]
    while len(frames) < 3 or frames[-1] > _SHORT_SECONDS * rate:
        frames.append(frames[-1] / 2)
    start = next(frame for frame in frames[1:] if frame <= _START_SECONDS * rate)
    frames.sort(key=lambda frame: frame != start)
    return [_framing(stft, fast_length(max(frame, 16))) for frame in frames]


def first_framing(stft: Stft, excerpt: Excerpt, sources: int) -> Framing:
    """Return the framing for a model that tries only one. Raise if the excerpt is too short."""
    length, rate = len(excerpt.audio), excerpt.rate
    check_length(length, shortest_length(stft, rate, sources), rate, "sound")
    return framings(stft, rate, length, sources)[0]


def shortest_length(stft: Stft, rate: int, sources: int) -> int:
    """Return the fewest samples that give every bin twice as many frames as there are sources."""
    least = round(limits.SHORTEST_SECONDS * rate)
    if stft.frame_ms == "auto":
        return least
    framing = _framing(stft, _fixed_frame(stft, rate))
    return max(least, framing.frame, 2 * sources * framing.hop)


def learning_length(recipe: Recipe, rate: int, channels: int, sources: int) -> int:
    """Return the most samples to learn from: `learn_seconds`, or fewer if memory requires it."""
    # `points` is the number of STFT values per audio sample.
    points = max(2, recipe.stft.zero_padding / (2 * (1 - recipe.stft.overlap)))
    most = min(recipe.learn_seconds * rate, _MOST_POINTS / (points * channels))
    if ica.METHODS[recipe.ica.method].holds_moments:
        most = min(most, _MOST_MOMENTS / (points * sources**2))
    return int(most)


def _fixed_frame(stft: Stft, rate: int) -> int:
    frame = stft.frame or fast_length(max(16, float(stft.frame_ms or 0) * rate / 1000))
    if frame * stft.zero_padding > limits.FRAME:
        raise InputError(
            f"at {rate} Hz the recipe's DFT has {frame * stft.zero_padding} samples, more than the "
            f"limit of {limits.FRAME}. Use a shorter frame."
        )
    return frame


def _framing(stft: Stft, frame: int) -> Framing:
    return Framing(frame, max(1, round(frame * (1 - stft.overlap))), stft.window, stft.zero_padding)
