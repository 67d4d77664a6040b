"""Matching the speakers of edited turns to a result's sources, so that numbers and names stay."""

import re
from collections.abc import Sequence

import numpy as np

from bss_cli.core import limits
from bss_cli.core.dsp import Array
from bss_cli.core.text import plain_name
from bss_cli.core.turns import Turn, merged, shared_seconds, spans_by_speaker, without
from bss_cli.errors import UsageError
from bss_cli.result.report import Result
from bss_cli.revisions.corrections import Corrections


def corrections_by_turns(
    result: Result, turns: Sequence[Turn], names: dict[int, str]
) -> Corrections:
    """The corrections that edited turns imply. `names` has new names, by the old numbers.

    A source that has no turn left is renamed if a new speaker has taken its turns, merged if a
    known one has, and else dropped. Any other new speaker is a further source.
    """
    if result.turns is None:
        raise UsageError("it has no turns to correct. Separate it with -c adaptive.")
    old, labels = result.spans, result.labels
    given = spans_by_speaker(
        [_by_number(turn, labels, old) for turn in turns], result.input.seconds
    )
    groups = {who: [n] for n in range(len(old)) if (who := f"source{n + 1}") in given}
    titles = {who: labels[n] for who, (n,) in groups.items()}
    gained = {
        who: without(own, old[groups[who][0]]) if who in groups else own
        for who, own in given.items()
    }
    dropped = []
    for n in (n for n in range(len(old)) if f"source{n + 1}" not in given):
        taker = max(given, key=lambda who: shared_seconds(old[n], gained[who]))
        alone = without(old[n], np.concatenate([np.empty((0, 2)), *old[:n], *old[n + 1 :]]))
        if shared_seconds(old[n], gained[taker]) > 0.25 * np.diff(alone).sum():
            groups.setdefault(taker, []).append(n)
        else:
            dropped.append(n)
    speakers = sorted(given, key=lambda who: (groups.get(who, [len(old)])[0], given[who][0, 0]))
    if len(speakers) > limits.SOURCES:
        raise UsageError(
            f"the turns have {len(speakers)} speakers, and the limit is {limits.SOURCES}."
        )

    def name(who: str) -> str:
        number = int(found[1]) if (found := re.fullmatch(r"source(\d{1,3})", who)) else 0
        own = [groups[who][0] + 1] if who in groups else []
        asked = [names[k] for k in (*own, number) if k in names]
        return asked[0] if asked else titles.get(who, "" if number else who)

    spans = [merged(given[who]) for who in speakers]
    return Corrections(
        [groups.get(who, []) for who in speakers], dropped, list(map(name, speakers)), spans
    )


def _by_number(turn: Turn, labels: list[str], spans: list[Array]) -> Turn:
    """The turn with its source for its speaker, if it has a source's name in any spelling."""
    if found := re.fullmatch(r"source ?0*(\d{1,3})(\.wav|\.flac)?", plain_name(turn.speaker)):
        return turn._replace(speaker=f"source{found[1]}")
    exact = [n for n, label in enumerate(labels) if label == turn.speaker]
    if not (
        alike := exact
        or [n for n, x in enumerate(labels) if plain_name(x) == plain_name(turn.speaker)]
    ):
        return turn
    if len(alike) > 1:  # two people of one name
        alike.sort(key=lambda n: -shared_seconds(np.array([turn[1:]]), spans[n]))
    return turn._replace(speaker=f"source{alike[0] + 1}")
