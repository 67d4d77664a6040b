"""Scores arranged for people: the rows and sentences that the terminal and the pages share."""

from pathlib import Path
from typing import Any

SCORE_COLUMNS = {
    "filter SIR": ("sir", "output_db"),
    "filter SIR gain": ("sir", "improvement_db"),
    "SDR": ("bss_eval", "sdr_db"),
    "SDR gain": ("bss_eval", "sdr_improvement_db"),
    "ISR": ("bss_eval", "isr_db"),
    "SIR": ("bss_eval", "sir_db"),
    "SAR": ("bss_eval", "sar_db"),
    "SI-SDR": ("bss_eval", "si_sdr_db"),
}
_MISSING = {
    "means": "means",
    "sir": "filter SIR",
    "sir_db": "SIR",
    "improvements": "gains",
    "filters": "filters.wav",
}


def estimate_names(scores: dict[str, Any]) -> list[str]:
    """The files that were scored."""
    return scores.get("estimates") or [source["file"] for source in scores["sources"]]


def score_rows(scores: dict[str, Any]) -> list[dict[str, object]]:
    """One row per reference, and one of means."""
    names = estimate_names(scores)
    pairs = zip(scores["references"], scores["estimate_for_reference"], strict=True)
    rows: list[dict[str, object]] = [
        {"reference": Path(path).name, "estimate": number and Path(names[number - 1]).name}
        for path, number in pairs
    ]
    rows.append({"reference": "mean", "estimate": ""})
    if len(set(microphones := scores.get("estimate_microphones", ()))) > 1:
        heard_at = [n and microphones[n - 1] for n in scores["estimate_for_reference"]]
        for row, microphone in zip(rows, [*heard_at, ""], strict=True):
            row["microphone"] = microphone
    for heading, (group, key) in SCORE_COLUMNS.items():
        values = (scores[group] or {}).get(key, [None] * (len(rows) - 1))
        known = [value for value in values if value is not None]
        has_mean = known and "means" not in scores.get("null_reasons", {})
        mean = sum(known) / len(known) if has_mean else None
        for row, value in zip(rows, [*values, mean], strict=True):
            row[heading] = value
    return rows


def score_sentences(scores: dict[str, Any]) -> list[str]:
    """The alignment measures in words, and why figures are missing."""
    sentences = [
        f"No {_MISSING.get(key, f'figures for {key}')}: {reason}."
        for key, reason in scores.get("null_reasons", {}).items()
        if key != "alignment"
    ]
    if alignment := scores.get("alignment"):
        wrong = f"{alignment['misaligned_share']:.1%} of {alignment['bins']} bins are misaligned"
        typical = f"the typical aligned region (TARL) is {alignment['tarl_bins']:.0f} bins"
        sentences.insert(0, f"{wrong}; {typical}.")
    return sentences
