"""Matplotlib plots for the HTML report pages."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bss_cli.core.dsp import Array, fir
from bss_cli.core.dsp.directions import aliasing_limit, is_line, steering
from bss_cli.core.dsp.stft import Framing, fast_length, power, short_framing, stft
from bss_cli.evaluation.means import Mean
from bss_cli.evaluation.records import Alignment

RANGE_DB = 70
_POINTS = 600


def _panel(title: str, x_label: str, y_label: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(4.6, 2.7), layout="constrained")
    axes = figure.subplots()
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.set_title(title, loc="left", fontsize=11)
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _db(powers: Array) -> Array:
    return np.asarray(10 * np.log10(powers + 1e-30))


def _pooled(values: Array, reduce: np.ufunc) -> Array:
    """Downsample the last axis to at most `_POINTS` values, by applying `reduce` to each group."""
    starts = np.unique(np.linspace(0, values.shape[-1], _POINTS, endpoint=False).astype(int))
    return np.asarray(reduce.reduceat(values, starts, axis=-1))


def spectrogram_db(signal: Array, rate: int) -> Array:
    """A spectrogram in dB (bin, frame), with at most about one frame per screen pixel."""
    frame = short_framing(rate).frame // 2
    framing = Framing(frame, max(frame // 4, len(signal) // 1200))
    return _db(power(stft(signal[:, None], framing)[:, 0]))


def spectrogram(levels: Array, top_db: float) -> Figure:
    """A spectrogram image without axes or margins. The page overlays the axes and the playhead."""
    figure = Figure(figsize=(8, 1.5))
    axes = figure.add_axes((0, 0, 1, 1))
    axes.axis("off")
    # A square-root frequency axis keeps the speech band visible at any sample rate.
    rows = (np.linspace(0, 1, 400) ** 2 * (len(levels) - 1)).round().astype(int)
    axes.imshow(
        levels[rows] - top_db, "magma", aspect="auto", origin="lower", vmin=-RANGE_DB, vmax=0
    )
    return figure


def frequency_ticks(rate: int) -> list[tuple[str, float]]:
    """The frequency labels for `spectrogram`, each with its position in % of the image height."""
    marks = [(f"{hz / 1000:g} kHz", 100 * (2 * hz / rate) ** 0.5) for hz in (1000, 4000, 12_000)]
    return [(label, round(height, 1)) for label, height in marks if 12 < height < 88]


def impulse_response(filters: Array, rate: int, title: str) -> Figure:
    """Plot the peak envelopes of one source's demixing filters (microphone, tap)."""
    figure, axes = _panel(f"{title}: impulse response", "time, ms", "envelope, dB")
    levels = _db(_pooled(filters**2, np.maximum))
    times = np.linspace(-500, 500, levels.shape[1]) * filters.shape[1] / rate
    _microphone_lines(axes, times, levels, filters)
    axes.set_ylim(levels.max() - 80, levels.max() + 5)
    return figure


def frequency_response(filters: Array, rate: int, title: str) -> Figure:
    """Plot the magnitude responses of one source's demixing filters (microphone, tap)."""
    figure, axes = _panel(f"{title}: frequency response", "frequency, kHz", "gain, dB")
    gains = power(np.fft.rfft(filters))
    levels = _db(_pooled(gains, np.add) / _pooled(np.ones(gains.shape[1]), np.add))
    _microphone_lines(axes, np.linspace(0, rate / 2000, levels.shape[1]), levels, filters)
    axes.set_ylim(bottom=max(axes.get_ylim()[0], levels.max() - 60))
    return figure


def _microphone_lines(axes: Axes, x: Array, levels: Array, filters: Array) -> None:
    used = np.flatnonzero(filters.any(axis=1))
    for m in used:
        axes.plot(x, levels[m], linewidth=0.7, label=f"mic {m + 1}")
    if 0 < len(used) <= 8:
        axes.legend(fontsize=8, loc="upper right", ncols=1 + len(used) // 5)


def directivity(
    filters: Array, rate: int, positions: Array, direction: float | None, title: str
) -> Figure:
    """Plot the beam pattern of one source's demixing filters (microphone, tap).

    The source's estimated `direction` is marked, if it is known.
    """
    where = "" if direction is None else f", found at {direction:.0f}°"
    figure, axes = _panel(f"{title}: directivity{where}", "direction, degrees", "frequency, kHz")
    size = fast_length(min(filters.shape[1], 1024))
    frequencies = np.fft.rfftfreq(size, 1 / rate)
    shown = frequencies <= max(2 * aliasing_limit(positions), frequencies[8])
    angles = np.linspace(0, 180 if is_line(positions) else 360, 181)
    waves = steering(angles, frequencies[shown], positions)
    levels = _db(power(fir.response(filters[None], size)[shown] @ waves))[:, 0]
    levels -= levels.max(axis=1, keepdims=True)
    extent = (0, angles[-1], 0, frequencies[shown][-1] / 1000)
    image = axes.imshow(levels, origin="lower", aspect="auto", extent=extent, vmin=-25, vmax=0)
    figure.colorbar(image, label="dB")
    if direction is not None:
        axes.axvline(direction, color="crimson", linestyle="--")
    return figure


def sir_over_frequency(alignment: Alignment, reference: int, title: str) -> Figure:
    """Plot one source's SIR against frequency, shading the bands with a wrong permutation."""
    figure, axes = _panel(f"{title}: SIR", "frequency, kHz", "dB")
    frequencies = np.array(alignment.frequencies_hz) / 1000
    axes.plot(frequencies, np.array(alignment.sir_db[reference], float), linewidth=0.9)
    axes.axhline(0, color="grey", linewidth=0.5)
    if bands := [
        (low / 1000, (high - low) / 1000) for low, high in np.array(alignment.misaligned_hz)
    ]:
        full_height = axes.get_xaxis_transform()
        marks = axes.broken_barh(bands, (0, 1), transform=full_height, label="misaligned")
        marks.set(color="crimson", alpha=0.3, linewidth=0.3)
        axes.legend(fontsize=8, loc="lower right")
    return figure


def means_by_value(
    key: str, figure_title: str, values: list[str], curves: dict[str, dict[int, Mean]]
) -> Figure:
    """Plot each recipe's mean score, with its confidence interval, as one test condition varies.

    `key` is the name of the condition, and its `values` label the x axis.
    """
    figure, axes = _panel("", _plain(key), figure_title)
    lines = []
    for number, means in enumerate(curves.values()):
        shift = 0.2 * (number - (len(curves) - 1) / 2) / len(curves)  # separates error bars
        heights = [mean.value for mean in means.values()]
        halves = [0 if mean.high is None else mean.high - mean.value for mean in means.values()]
        lines.append(axes.errorbar(np.add([*means], shift), heights, halves, fmt="o-", capsize=3))
    axes.set_xticks(range(len(values)), list(map(_plain, values)))
    axes.legend(lines, list(map(_plain, curves)), frameon=False, fontsize=8)
    return figure


def _plain(text: str) -> str:
    """Escape dollar signs, which Matplotlib would read as the delimiters of a formula."""
    return text.replace("$", r"\$")
