"""What `bss revise` is asked to do, and what that makes of a report."""

import hashlib
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.grouping import connected
from bss_cli.core.text import plain_name
from bss_cli.core.turns import active_seconds, as_turns, merged, seconds_from_turns, without
from bss_cli.errors import REVISE, Notice, UsageError
from bss_cli.result.report import Report, stored_spans, warning_fields

_SCORES = (
    *("references", "sir", "bss_eval", "bss_eval_variant", "alignment", "notes", "lag_samples"),
    *("estimate_for_reference", "estimate_microphones", "estimate_lag_samples"),
)
_ROUNDING_SECONDS = 0.03
_SETTLED_SECONDS = 3
"""An edit this near to where a warning asks the user to listen is their answer."""


@dataclass(frozen=True)
class Corrections:
    """The new sources in terms of the old ones, which count from 0."""

    groups: list[list[int]]  # for each new source, those that it is made of
    dropped: list[int]
    names: list[str]  # for each new source; empty for none
    spans: list[Array] | None = None  # each one's edited turns; a further person's group is empty

    def joined(self, report: Report) -> list[Array]:
        """Each new source's turns (turn, 2) in the old report."""
        old, none = stored_spans(report), np.empty((0, 2))
        return [merged(np.concatenate([none, *(old[n] for n in group)])) for group in self.groups]

    def gained(self, report: Report) -> list[Array]:
        """The time (span, 2) that edited turns give each source, beyond any rounding."""
        if self.spans is None:
            return [np.empty((0, 2)) for _ in self.groups]
        more = map(without, self.spans, self.joined(report))
        return [own[np.diff(own)[:, 0] > _ROUNDING_SECONDS] for own in more]

    @property
    def only_rename(self) -> bool:
        """Whether the audio stays as it is."""
        is_plain = not self.dropped and self.spans is None
        return is_plain and all(len(group) == 1 for group in self.groups)

    @property
    def fields(self) -> Report:
        """For the report, where sources count from 1."""
        groups = [[n + 1 for n in group] for group in self.groups]
        fields = {"sources": groups, "dropped": [n + 1 for n in self.dropped], "names": self.names}
        turns = json.dumps(as_turns(self.spans)).encode() if self.spans else None
        return fields | ({"turns": hashlib.sha256(turns).hexdigest()} if turns else {})


def corrections_for(
    report: Report,
    merge: Iterable[Sequence[int | str]],
    drop: Iterable[int | str],
    names: Mapping[int, str],
) -> Corrections:
    """The user's wishes, with sources counted from 1, checked against a result."""
    entries = report["sources"]
    merges = [{_number(entries, who) for who in one} for one in merge]
    gone = {_number(entries, who) for who in drop}
    numbers = range(1, len(entries) + 1)
    if unknown := sorted(gone.union(names, *merges) - set(numbers)):
        raise UsageError(f"it has no source {unknown[0]}. Give numbers from 1 to {len(entries)}.")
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
        earlier = (entries[number - 1].get("label") for number in group)
        labels.append(given.pop() if given else next(filter(None, earlier), ""))
    return Corrections(
        [[n - 1 for n in one] for one in ordered], [n - 1 for n in sorted(gone)], labels
    )


def _number(entries: list[Report], who: int | str) -> int:
    """A source's, from 1, by its number, its file or its name. A number wins over a name."""
    if not isinstance(who, str):
        return who
    if found := re.fullmatch(r"(?:source)?(\d{1,8})", who.strip()):
        return int(found[1])
    labels = {n: entry["label"] for n, entry in enumerate(entries, start=1) if "label" in entry}
    alike = [n for n, label in labels.items() if plain_name(label) == plain_name(who)]
    if len(alike) != 1:
        known = ", ".join(f"{n} is {label}" for n, label in labels.items()) or "none has a name"
        raise UsageError(
            f"{len(alike) or 'no'} sources are called '{who}' ({known}). "
            "Give the numbers of sources, like 1,3."
        )
    return alike[0]


def corrected_report(report: Report, corrections: Corrections, folder: Path) -> Report:
    """The report for the new `folder`, as far as it does not depend on the new audio."""
    groups, stale = corrections.groups, {"files", "checksums", "seconds", "mixdown", "batch"}
    stale |= set() if corrections.only_rename else set(_SCORES)
    new = {key: value for key, value in report.items() if key not in stale}
    new["sources"] = [
        _entry([report["sources"][n] for n in group], name)
        for group, name in zip(groups, corrections.names, strict=True)
    ]
    if "turns" in report:
        spans = corrections.spans or corrections.joined(report)
        new["turns"] = [turn._asdict() for turn in as_turns(spans)]
        for entry, own in zip(new["sources"], spans, strict=True):
            entry["active_seconds"] = active_seconds(own)
    if directions := report.get("directions_deg"):
        new["directions_deg"] = [directions[group[0]] if group else None for group in groups]
    changed = merged(np.concatenate(corrections.gained(report)))
    notices = (_still_true(one, corrections, changed) for one in report.get("warnings", ()))
    new["warnings"] = [warning_fields(notice, folder) for notice in notices if notice]
    return new


def _entry(parts: list[Report], name: str) -> Report:
    """A source's entry, from those of its parts."""
    entry = {key: value for key, value in (parts or [{}])[0].items() if key != "label"}
    if len(parts) > 1:
        entry.pop("removed_db", None)
        entry |= {"overlap_db": None} if "overlap_db" in entry else {}
    if "positions" in entry:
        positions = [position for part in parts for position in part["positions"]]
        entry["positions"] = sorted(positions, key=lambda position: position["start"])
    return entry | ({"label": name} if name else {})


def _still_true(warning: Report, corrections: Corrections, changed: Array) -> Notice | None:
    """A warning with the new numbers; None if the corrections or the `changed` turns settle it."""
    code, message = warning["code"], warning["message"]
    numbers = {n + 1: k for k, group in enumerate(corrections.groups, start=1) for n in group}
    about = warning.get("sources") or re.findall(r"^source(\d+) ", message)  # as 1.1 wrote it
    now = tuple(numbers.get(int(number), 0) for number in about)
    names = [corrections.names[number - 1] for number in now]
    away = seconds_from_turns([changed], np.array(warning.get("times", ()), float))
    if (
        0 in now
        or (code.startswith("unsure-") and (away <= _SETTLED_SECONDS).any())
        or code in ("kept-edit", "edited-turns")
        or len(set(now)) < len(now)
        or (code == "no-owners" and any(corrections.names))
        or (code == "shared-microphone" and not any(re.search(r" \(\d+\)$", n) for n in names))
    ):
        return None

    def renumbered(text: str) -> str:
        return re.sub(r"\d+", lambda found: str(numbers.get(int(found[0]), found[0])), text)

    if about:
        message = re.sub(r"\bsource\d+\b", lambda found: renumbered(found[0]), message)
    if command := re.search(r": bss revise .* (--(merge|name) \S+)$", message, re.S):
        option = renumbered(command[1]) if about else command[1]
        message = f"{message[: command.start()]}: {REVISE} {option}"
    return Notice(code, message, sources=now, times=tuple(warning.get("times", ())))
