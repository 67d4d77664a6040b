"""What `bss revise` is asked to do, and what that makes of a report."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bss_cli.core.grouping import connected
from bss_cli.core.turns import active_seconds, as_turns, merged
from bss_cli.errors import REVISE, Notice, UsageError
from bss_cli.outputs.report import Report, stored_spans, warning_fields

_SCORES = (
    *("references", "sir", "bss_eval", "bss_eval_variant", "alignment", "notes", "lag_samples"),
    *("estimate_for_reference", "estimate_microphones", "estimate_lag_samples"),
)


@dataclass(frozen=True)
class Corrections:
    """The new sources in terms of the old ones, which count from 0."""

    groups: list[list[int]]  # for each new source, those that it is made of
    dropped: list[int]
    names: list[str]  # for each new source; empty for none

    @property
    def only_rename(self) -> bool:
        """Whether the audio stays as it is."""
        return not self.dropped and all(len(group) == 1 for group in self.groups)

    @property
    def fields(self) -> Report:
        """For the report, where sources count from 1."""
        groups = [[n + 1 for n in group] for group in self.groups]
        return {"sources": groups, "dropped": [n + 1 for n in self.dropped], "names": self.names}


def corrections_for(
    report: Report, merge: Iterable[Sequence[int]], drop: Iterable[int], names: Mapping[int, str]
) -> Corrections:
    """The user's wishes, with sources counted from 1, checked against a result."""
    entries, merges, drop = report["sources"], [set(one) for one in merge], set(drop)
    numbers = range(1, len(entries) + 1)
    if unknown := sorted(drop.union(names, *merges) - set(numbers)):
        raise UsageError(f"it has no source {unknown[0]}. Give numbers from 1 to {len(entries)}.")
    if any(len(one) < 2 for one in merges):
        raise UsageError("a merge needs two or more different sources, like --merge 1,3.")
    if both := sorted(drop & set(names).union(*merges)):
        raise UsageError(f"source {both[0]} is dropped, and also merged or named. Choose one.")
    ordered, labels = connected([*merges, *([n] for n in numbers if n not in drop)]), []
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
        [[n - 1 for n in one] for one in ordered], [n - 1 for n in sorted(drop)], labels
    )


def corrected_report(report: Report, corrections: Corrections, folder: Path) -> Report:
    """The report for the new `folder`, as far as it does not depend on the new audio."""
    groups, stale = corrections.groups, {"files", "checksums", "seconds", "mixdown"}
    stale |= set() if corrections.only_rename else set(_SCORES)
    new = {key: value for key, value in report.items() if key not in stale}
    new["sources"] = [
        _entry([report["sources"][n] for n in group], name)
        for group, name in zip(groups, corrections.names, strict=True)
    ]
    if "turns" in report:
        old = stored_spans(report)
        spans = [merged(np.concatenate([old[n] for n in group])) for group in groups]
        new["turns"] = [turn._asdict() for turn in as_turns(spans)]
        for entry, own in zip(new["sources"], spans, strict=True):
            entry["active_seconds"] = active_seconds(own)
    if directions := report.get("directions_deg"):
        new["directions_deg"] = [directions[group[0]] for group in groups]
    notices = (_still_true(warning, corrections) for warning in report.get("warnings", ()))
    new["warnings"] = [warning_fields(notice, folder) for notice in notices if notice]
    return new


def _entry(parts: list[Report], name: str) -> Report:
    """A source's entry, from those of its parts."""
    entry = {key: value for key, value in parts[0].items() if key != "label"}
    if len(parts) > 1:
        entry.pop("removed_db", None)
        entry |= {"overlap_db": None} if "overlap_db" in entry else {}
    if "positions" in entry:
        positions = [position for part in parts for position in part["positions"]]
        entry["positions"] = sorted(positions, key=lambda position: position["start"])
    return entry | ({"label": name} if name else {})


def _still_true(warning: Report, corrections: Corrections) -> Notice | None:
    """A warning with the new numbers; None if the corrections have settled it."""
    code, message = warning["code"], warning["message"]
    numbers = {n + 1: k for k, group in enumerate(corrections.groups, start=1) for n in group}
    about = warning.get("sources") or re.findall(r"^source(\d+) ", message)  # as 1.1 wrote it
    now = tuple(numbers.get(int(number), 0) for number in about)
    names = [corrections.names[number - 1] for number in now]
    if (
        0 in now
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
