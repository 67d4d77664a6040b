"""Every microphone back without the others' sound. There is no count, and no permutation."""

from dataclasses import replace

import numpy as np

from bss_cli.analysis.diagnosis import diagnose
from bss_cli.analysis.diversity import measure_diversity
from bss_cli.core.dsp import TINY, Array, fir
from bss_cli.core.dsp.blocks import gather, in_memory
from bss_cli.core.dsp.stft import power, short_framing, stft
from bss_cli.core.filters import Filters
from bss_cli.core.progress import stage
from bss_cli.core.separator import outputs
from bss_cli.errors import InputError, Notice
from bss_cli.frontend.prepare import Prepared, excerpt_of
from bss_cli.methods.bleed.levels import band_powers, bleed_levels, find_ambient, find_groups
from bss_cli.methods.bleed.paths import cancelling_filters
from bss_cli.methods.bleed.residue import Residue, measure_residue
from bss_cli.models.masked import Masked
from bss_cli.recipe.model import Bleed, Recipe
from bss_cli.tracks.separation import Learned

_MOST_SAMPLES, _LEAST_SECONDS = 1_500_000, 20
"""The samples of each channel to learn from, and the seconds that even a high rate gets."""
_DIAGNOSED_SECONDS, _NOTHING = 10, 1e-6


def learn_bleed(prepared: Prepared, recipe: Recipe) -> Learned:
    """One output for each used channel, in their order."""
    recording, used, settings = prepared.recording, prepared.channels.used, recipe.bleed or Bleed()
    rate, count = recording.rate, len(used)
    most = min(recipe.learn_seconds * rate, max(_MOST_SAMPLES, _LEAST_SECONDS * rate))
    excerpt = excerpt_of(prepared, int(most))
    with stage("filters"):
        powers = band_powers(excerpt.audio, rate)
        levels = bleed_levels(powers)
        together, alone = _asked_for(prepared, settings)
        ambient = find_ambient(powers, levels, alone)
        close = np.delete(np.arange(count), ambient)
        levels[ambient] = levels[:, ambient] = TINY**0.5  # which keeps them out of every group
        groups = find_groups(levels, [[m for m in one if m in close] for one in together])
        is_path = (groups[:, None] != groups) & np.outer(*[np.isin(range(count), close)] * 2)
        taps = cancelling_filters(excerpt.audio, rate, levels * is_path)
        residue = _residue(excerpt.audio, fir.apply(taps, excerpt.audio), rate)

    floor = 0.0 if settings.most_db is None else 10 ** (-settings.most_db / 20)
    every = np.arange(count)
    sample = in_memory(excerpt.audio, rate)
    on_excerpt = Masked(Filters(taps, rate), sample, every.tolist(), residue.gains, floor, every)
    with stage("diagnosis"):
        tracks = gather(outputs(on_excerpt, sample))
        removed = ((excerpt.audio - tracks) ** 2).mean(axis=0)
        audio, tracks = (one[: _DIAGNOSED_SECONDS * rate] for one in (excerpt.audio, tracks))
        diversity = measure_diversity(audio, rate)
        diagnosis = diagnose(audio, tracks, rate, prepared.channels.reference, diversity, None)
    taps *= np.outer(excerpt.deviations, 1 / excerpt.deviations)[..., None].astype(np.float32)
    shared = [[used[m] + 1 for m in np.flatnonzero(groups == g)] for g in np.unique(groups)]
    shared = [one for one in shared if len(one) > 1]
    choice = {
        "kind": "bleed",
        "reason": "each microphone has its own source",
        "groups": shared,
        "left_alone": sorted(used[m] + 1 for m in ambient),
    }
    return Learned(
        replace(on_excerpt, mixture=recording, used=used),
        choice,
        every.tolist(),
        short_framing(rate),
        excerpt.spans,
        diagnosis,
        _notices(shared, [used[m] + 1 for m in ambient if m not in alone], together, used),
        removed_db=[round(10 * np.log10(r), 1) if r > _NOTHING else None for r in removed.tolist()],
    )


def _asked_for(prepared: Prepared, settings: Bleed) -> tuple[list[list[int]], list[int]]:
    """The groups, and the channels to leave alone, as indices into the used channels."""
    recording, used = prepared.raw, prepared.channels.used
    for number in (*settings.leave, *(number for one in settings.groups for number in one)):
        if number > recording.channels:
            raise InputError(
                f"the recipe's `bleed` names channel {number}, but it has {recording.channels} "
                "channels. Count them from 1, through all stacked files."
            )
    groups = [*([number - 1 for number in one] for one in settings.groups), *recording.stereo_pairs]
    together = [[used.index(c) for c in one if c in used] for one in groups]
    return together, [m for m, channel in enumerate(used) if channel + 1 in settings.leave]


def _residue(audio: Array, kept: Array, rate: int) -> Residue:
    framing, found = short_framing(rate), []
    for heard, own in zip(audio.T, kept.T, strict=True):
        found.append(
            measure_residue(*(power(stft(x[:, None], framing)) for x in (own, heard - own)))
        )
    by_bin, by_frame = zip(*found, strict=True)
    return Residue(np.transpose(by_bin), np.array(by_frame, np.float32))


def _notices(
    groups: list[list[int]], ambient: list[int], together: list[list[int]], used: list[int]
) -> list[Notice]:
    """What was noticed and not asked for; groups and ambient channels count from 1."""
    asked = [sorted(used[m] + 1 for m in one) for one in together]
    messages = [
        f"channels {', '.join(map(str, one))} seem to share a source, and do not cancel each other."
        for one in groups
        if one not in asked
    ]
    notices = [Notice("shared-source", message) for message in messages]
    if ambient:
        listed = ", ".join(map(str, sorted(ambient)))
        message = f"channel {listed} seems to have no source of its own, and is unchanged."
        notices.append(Notice("no-own-source", message))
    return notices
