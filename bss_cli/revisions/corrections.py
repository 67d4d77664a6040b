"""Corrections: which old sources are merged, dropped or renamed, and any edited turns."""

import hashlib
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.grouping import connected
from bss_cli.core.text import plain_name
from bss_cli.core.turns import as_turns, union, without
from bss_cli.errors import UsageError
from bss_cli.result.records import Source
from bss_cli.result.report import Result

_ROUNDING_SECONDS = 0.03


@dataclass(frozen=True)
class Corrections:
    """The new sources in terms of the old ones, which count from 0."""

    groups: list[list[int]]  # for each new source, those that it is made of
    dropped: list[int]
    names: list[str]  # for each new source; empty for none
    spans: list[Array] | None = None  # each one's edited turns; a new person's group is empty

    def joined(self, old: Result) -> list[Array]:
        """Each new source's turns (turn, 2) in the old report."""
        spans = old.spans
        return [union(spans[n] for n in group) for group in self.groups]

    def gained(self, old: Result) -> list[Array]:
        """The time (span, 2) that edited turns give each source, beyond any rounding."""
        if self.spans is None:
            return [np.empty((0, 2)) for _ in self.groups]
        more = map(without, self.spans, self.joined(old))
        return [own[np.diff(own)[:, 0] > _ROUNDING_SECONDS] for own in more]

    @property
    def only_rename(self) -> bool:
        """Whether the audio stays as it is."""
        is_plain = not self.dropped and self.spans is None
        return is_plain and all(len(group) == 1 for group in self.groups)

    @property
    def summary(self) -> dict[str, Any]:
        """The corrections as a report has them, with sources counted from 1."""
        groups = [[n + 1 for n in group] for group in self.groups]
        fields = {"sources": groups, "dropped": [n + 1 for n in self.dropped], "names": self.names}
        turns = json.dumps(as_turns(self.spans)).encode() if self.spans else None
        return fields | ({"turns": hashlib.sha256(turns).hexdigest()} if turns else {})


def corrections_for(
    old: Result,
    merge: Iterable[Sequence[int | str]],
    drop: Iterable[int | str],
    names: Mapping[int, str],
) -> Corrections:
    """The requested merges, drops and names, checked against a result. Sources count from 1."""
    sources = old.sources
    merges = [{_number(sources, who) for who in one} for one in merge]
    gone = {_number(sources, who) for who in drop}
    numbers = range(1, len(sources) + 1)
    if unknown := sorted(gone.union(names, *merges) - set(numbers)):
        raise UsageError(f"it has no source {unknown[0]}. Give numbers from 1 to {len(sources)}.")
    if any(len(one) < 2 for one in merges):
        raise UsageError("a merge needs two or more different sources, like --merge 1,3.")
    if both := sorted(gone & set(names).union(*merges)):
        raise UsageError(f"source {both[0]} is dropped, and also merged or named. Choose one.")
    ordered, labels = connected([*merges, *([n] for n in numbers if n not in gone)]), []
    if not ordered:
        raise UsageError("this would drop every source. Keep at least one.")
    for group in ordered:
        given = {names[number] for number in group if number in names}
        if len(given) > 1:
            listed = " and ".join(map(str, group))
            raise UsageError(f"sources {listed} become one, but get different names. Give one.")
        earlier = (sources[number - 1].label for number in group)
        labels.append(given.pop() if given else next(filter(None, earlier), ""))
    return Corrections(
        [[n - 1 for n in one] for one in ordered], [n - 1 for n in sorted(gone)], labels
    )


def _number(sources: list[Source], who: int | str) -> int:
    """The number, from 1, of a source that is given by number, file or name. A number wins."""
    if not isinstance(who, str):
        return who
    if found := re.fullmatch(r"(?:source)?(\d{1,8})", who.strip()):
        return int(found[1])
    labels = {n: source.label for n, source in enumerate(sources, start=1) if source.label}
    alike = [n for n, label in labels.items() if plain_name(label) == plain_name(who)]
    if len(alike) != 1:
        known = ", ".join(f"{n} is {label}" for n, label in labels.items()) or "none has a name"
        raise UsageError(
            f"{len(alike) or 'no'} sources are called '{who}' ({known}). "
            "Give the numbers of sources, like 1,3."
        )
    return alike[0]
