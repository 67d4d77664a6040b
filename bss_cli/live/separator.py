"""The live separator: it filters blocks as they arrive, and learns in a background thread."""

import time
from concurrent import futures
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from bss_cli.core import limits
from bss_cli.core.arrays import as_rate, as_samples
from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import LOUDEST, Recording
from bss_cli.errors import InputError, Notice, UsageError, describe
from bss_cli.live.convolver import Convolver
from bss_cli.live.learning import relearned
from bss_cli.live.limiter import Limiter
from bss_cli.live.memory import Memory
from bss_cli.recipe.bundled import LIVE_DEFAULT
from bss_cli.recipe.loading import RecipeLike, load_recipe
from bss_cli.recipe.request import Request, check_request
from bss_cli.result.filter_files import FiltersLike, as_filters, check_fit

_AHEAD_SECONDS = 0.2
"""How far learned filters may look into the future, which is their latency."""
_FIRST_SECONDS, _EVERY_SECONDS = 2.0, 1.0
"""`_FIRST_SECONDS` of sound must be buffered before filters are first learned. After that, they are
relearned at most once per `_EVERY_SECONDS`."""
_TICK_SECONDS = 0.5
"""New filters take effect only at multiples of this stream time, so that input piped faster than
real time sounds the same as live input."""
_PATIENCE_SECONDS = 10
"""If no filters have been learned after this long, a warning gives the reason."""


class LiveSeparator:
    """Separates a stream of blocks (sample, channel) into time-aligned blocks (sample, source).

    Until the first filters are learned, the first channels pass through unchanged. If `filters` are
    given, they are applied and nothing is learned.

    If blocks arrive faster than real time, the separator waits for its learning thread, but never
    so long that it falls behind real time. With `wait=True` it always waits, so every run gives the
    same samples.
    """

    def __init__(
        self,
        rate: int,
        channels: int,
        recipe: RecipeLike = LIVE_DEFAULT,
        *,
        sources: int | None = None,
        filters: FiltersLike = None,
        memory_seconds: float = 10,
        wait: bool = False,
    ) -> None:
        self.rate, self.channels, self._waits = as_rate(rate), channels, wait
        self.warnings: list[Notice] = []
        if filters is None:
            self._request: Request | None = _request(recipe, sources, channels, memory_seconds)
            self.delay = round(_AHEAD_SECONDS * self.rate)
            self._reach = round(memory_seconds * self.rate) + self.delay  # the longest filter
            first = np.eye(sources or channels, channels, dtype=np.float32)[..., None]
        else:
            own = as_filters(filters, self.rate)
            check_fit(own, Recording(self.rate, channels, 1, lambda: iter(())))
            if sources not in (None, own.sources):
                raise UsageError(f"the filters give {own.sources} sources. Leave out -n.")
            first, self._request = own.taps, None
            self._reach, self.delay = first.shape[2], first.shape[2] // 2
        self.sources, self._convolver = len(first), Convolver(first, self.rate, self.delay)
        # Filters given by the user may amplify on purpose, so limit them only above full scale.
        self._limiter = Limiter(self.rate, self.sources, self.delay, float(filters is not None))
        self._past = np.zeros((channels, 2 * (self._reach + self._convolver.step)), np.float32)
        # `_held` counts the samples now in `_past`, and `_taken` counts all samples received.
        self._held = self._taken = 0
        self._memory = Memory(memory_seconds, _TICK_SECONDS)
        self._tick_size = round(_TICK_SECONDS * self.rate)
        self._due, self._learner = self._tick_size, futures.ThreadPoolExecutor(1)
        self._lesson: futures.Future[Array] | None = None
        # When the latest learning run began, as a sample index and as `time.monotonic()`.
        self._began, self._began_at = 0, 0.0
        self._learned: Array | None = None
        self._is_finished = False

    def process(self, block: ArrayLike) -> Array:
        """Separate the next block. The output lags by `delay` samples until `finish`."""
        samples, parts = self._checked(block), [np.empty((0, self.sources), np.float32)]
        while len(samples):
            if self._request and self._taken == self._due:
                self._tick(self._request)
            left = self._due - self._taken if self._request else len(samples)
            count = min(left, self._convolver.step, len(samples))
            parts.append(self._filtered(samples[:count]))
            samples = samples[count:]
        return np.concatenate(parts)

    def finish(self) -> Array:
        """End the stream and return the remaining output, which makes it as long as the input."""
        self._request = None
        last = self.process(np.zeros((self.delay, self.channels)))
        self.close()
        return last

    def close(self) -> None:
        """Stop the learning thread after its current run, without waiting for it."""
        self._is_finished = True
        self._learner.shutdown(wait=False, cancel_futures=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _checked(self, block: ArrayLike) -> Array:
        if self._is_finished:
            raise UsageError("this stream is finished. Make a new LiveSeparator.")
        if (samples := as_samples(block, "a block")).shape[1] != self.channels:
            raise InputError(
                f"a block must be shaped (sample, {self.channels}), not {samples.shape}."
            )
        if not (is_sound := np.abs(samples) < LOUDEST).all():
            self._warn("bad-samples", "some samples are NaN, Inf or far too large, and are muted.")
        return np.where(is_sound, samples, 0)

    def _filtered(self, samples: Array) -> Array:
        count = len(samples)
        if self._held + count > self._past.shape[1]:
            self._past[:, : self._reach] = self._past[:, self._held - self._reach : self._held]
            self._held = self._reach
        self._past[:, self._held : self._held + count] = samples.T
        early = max(self.delay - self._taken, 0)  # output samples to drop, due to the latency
        self._held, self._taken = self._held + count, self._taken + count
        outputs = self._convolver.filtered(self._past[:, : self._held], count)
        return self._limiter.limited(outputs, samples)[early:]

    def _tick(self, request: Request) -> None:
        """Switch to newly learned filters if they are ready, and start learning again when due."""
        self._due += self._tick_size
        self._memory.add(self._past[:, self._held - self._tick_size : self._held])
        played = (self._taken - self._began) / self.rate
        if self._lesson:
            lead = played - (time.monotonic() - self._began_at)
            # Wait only if the stream is well ahead of real time. A sound card delivers in bursts,
            # so even a live stream can be slightly ahead.
            spare = lead if lead > _TICK_SECONDS / 2 else 0
            if futures.wait([self._lesson], None if self._waits else spare).done:
                self._take(self._lesson)
                self._lesson = None
        has_sound = self._memory.has_news and self._memory.seconds >= _FIRST_SECONDS
        if has_sound and not self._lesson and played > _EVERY_SECONDS - _TICK_SECONDS / 2:
            arguments = self._memory.recall(), self.rate, request, self._learned, self.delay
            self._lesson = self._learner.submit(relearned, *arguments)
            self._began, self._began_at = self._taken, time.monotonic()

    def _take(self, filters: futures.Future[Array]) -> None:
        try:
            self._learned = filters.result()
            self._convolver.fade_to(self._learned)
        except Exception as error:
            is_ordinary = isinstance(error, InputError)  # e.g. only one person has spoken so far
            is_early = self._taken < _PATIENCE_SECONDS * self.rate
            if not is_ordinary or (self._learned is None and not is_early):
                self._warn(
                    "not-learned",
                    f"the stream continues, but no filters were learned: {describe(error)}",
                )

    def _warn(self, code: str, message: str) -> None:
        if all(notice.code != code for notice in self.warnings):
            self.warnings.append(Notice(code, message))


def _request(given: RecipeLike, sources: int | None, channels: int, seconds: float) -> Request:
    # Input repair and a second learning pass are too slow for filters that are soon replaced.
    # `keep_whole` is off because it can give filters that put all sound into one output. Live
    # filters are judged by how little their outputs overlap, so those would never be replaced.
    recipe = load_recipe(given, ["repair=false", "stft.passes=1", "keep_whole=false"])
    if recipe.separator != "fixed" or recipe.dereverb:
        raise UsageError(
            "a live stream needs a recipe with fixed filters and no dereverb, like auto."
        )
    check_request(recipe, sources, False)
    if not 2 <= channels <= limits.SPATIAL_CHANNELS or (sources or 1) not in range(channels + 1):
        raise UsageError(
            f"{sources or channels} sources cannot be learned from {channels} channels. A live "
            f"stream needs 2 to {limits.SPATIAL_CHANNELS} channels, and at least one per source."
        )
    if not _FIRST_SECONDS <= seconds <= recipe.learn_seconds:
        raise UsageError(f"the memory must be {_FIRST_SECONDS:g} to {recipe.learn_seconds:g} s.")
    return Request(recipe, sources)
