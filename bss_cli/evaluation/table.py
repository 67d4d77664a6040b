"""Formatting scores as table rows and sentences, for both the terminal and the HTML pages."""

from collections.abc import Sequence
from pathlib import Path

from bss_cli.evaluation.records import Figure, Scores

_DECIBELS = ("filter SIR", "filter SIR gain", "SDR", "SDR gain", "ISR", "SIR", "SAR", "SI-SDR")
SCORE_FORMATS = dict.fromkeys(_DECIBELS, ".1f") | {"STOI": ".2f"}
_MISSING = {"means": "means", "sir": "filter SIR", "sir_db": "SIR", "improvements": "gains"}


def figures_by_title(scores: Scores) -> dict[str, list[Figure]]:
    """Map each metric's column title to its values in dB, one per reference (None if missing)."""
    bss, sir = scores.bss_eval, scores.sir
    figures = {
        "SDR": bss and bss.sdr_db,
        "SDR gain": bss and bss.sdr_improvement_db,
        "SI-SDR": bss and bss.si_sdr_db,
        "SI-SDR gain": bss and bss.si_sdr_improvement_db,
        "SIR": bss and bss.sir_db,
        "SIR gain": bss and bss.sir_improvement_db,
        "SAR": bss and bss.sar_db,
        "ISR": bss and bss.isr_db,
        "filter SIR": sir and sir.output_db,
        "filter SIR gain": sir and sir.improvement_db,
    }
    blank: list[Figure] = [None] * max(len(scores.references), 1)
    return {title: values or blank for title, values in figures.items()}


def score_rows(scores: Scores, estimates: Sequence[str]) -> list[dict[str, object]]:
    """The score table: a row per reference, then a row of means. `estimates` are file paths."""
    numbers, channels = scores.estimate_for_reference, scores.estimate_microphones
    rows: list[dict[str, object]] = [
        {"reference": Path(path).name, "estimate": number and Path(estimates[number - 1]).name}
        for path, number in zip(scores.references, numbers, strict=True)
    ]
    rows.append({"reference": "mean", "estimate": ""})
    if len(set(channels)) > 1:
        microphones = [number and channels[number - 1] + 1 for number in numbers]
        for row, microphone in zip(rows, [*microphones, ""], strict=True):
            row["microphone"] = microphone
    figures = figures_by_title(scores) | {"STOI": scores.stoi or [None] * len(numbers)}
    for title in SCORE_FORMATS:
        known = [value for value in figures[title] if value is not None]
        mean = sum(known) / len(known) if known and "means" not in scores.null_reasons else None
        for row, value in zip(rows, [*figures[title], mean], strict=True):
            row[title] = value
    return rows


def score_sentences(scores: Scores) -> list[str]:
    """Sentences that describe the permutation errors, and explain why any scores are missing."""
    sentences = [
        f"No {_MISSING.get(key, f'figures for {key}')}: {reason}."
        for key, reason in scores.null_reasons.items()
        if key not in ("alignment", "filters")
    ]
    if alignment := scores.alignment:
        wrong = f"{alignment.misaligned_share:.1%} of {alignment.bins} bins are misaligned"
        typical = f"the typical aligned region (TARL) is {alignment.tarl_bins:.0f} bins"
        sentences.insert(0, f"{wrong}; {typical}.")
    return sentences
