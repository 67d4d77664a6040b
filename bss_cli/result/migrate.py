"""Converting the reports and models of earlier releases to the current format.

Only this module knows the old formats. Each step fills in only what is missing. A step that meets
damaged data is skipped, and the validation that follows reports the faulty field.
"""

import hashlib
import re
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

Json: TypeAlias = dict[str, Any]


def migrate_report(report: Json) -> None:
    """Convert the contents of a report.json from any release to the current format, in place."""
    for step in _input, _separator, _sources, _warnings, _turns, _checksums:
        with suppress(KeyError, TypeError, AttributeError, ValueError):
            step(report)


def migrate_model(header: Json) -> None:
    """Convert the header of a model.npz to the current format, in place.

    Version 1 used the key `microphone` for `channel`, and counted repaired channels from 1.
    """
    if header["version"] > 1:
        return
    wiring = header["model"]["wiring"]
    wiring["channels"] = wiring.pop("microphones")
    for restored in wiring["restored"]:
        restored["channel"] = restored.pop("microphone")
    for step in wiring["steps"]:
        for repair in step.get("repairs", ()):
            repair["channel"] -= 1


def _input(report: Json) -> None:
    """Release 1.0 made no repairs, and read an Ogg file's channels in their stored order."""
    facts = report["input"]
    if "repairs" not in facts:
        # This report is from release 1.0, which did not record whether the user chose the reference
        # microphone. `pinned` holds that fact, and None means unknown.
        report["request"]["pinned"] = None
    missing = {"repairs": [], "start_seconds": 0.0, "time_reference": None, "wav_order": False}
    report["input"] = missing | facts


def _separator(report: Json) -> None:
    """Reports without a `separator` come from releases that had only fixed filters."""
    if "recipe" in report:
        report.setdefault("separator", {"kind": "fixed", "reason": "the recipe asks for it"})


def _sources(report: Json) -> None:
    """Fill in each source's missing `microphone` with the report's reference microphone."""
    for source in report["sources"]:
        source.setdefault("microphone", report["reference_microphone"])


def _warnings(report: Json) -> None:
    """Release 1.1 named a warning's source only in its message."""
    for warning in report["warnings"]:
        if found := re.match(r"source(\d+) ", warning["message"]):
            warning.setdefault("sources", [int(found[1])])


def _turns(report: Json) -> None:
    """Up to release 1.3, turns had no ids."""
    for number, turn in enumerate(report["turns"], start=1):
        turn.setdefault("id", number)


def _checksums(report: Json) -> None:
    """Add the checksum of turns.rttm to a report from before release 1.3, which has no checksums.

    The file's original text is rebuilt from the speaker turns in the report.
    """
    if report.get("checksums"):
        return
    report["checksums"] = {}
    name = re.sub(r"\s", "_", Path(report["input"]["path"]).stem)
    text = "".join(
        f"SPEAKER {name} 1 {turn['start']:.3f} {turn['end'] - turn['start']:.3f} <NA> <NA> "
        f"{turn['speaker']} <NA> <NA>\n"
        for turn in report["turns"]
    )
    digest = hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()
    report["checksums"] = {"turns.rttm": digest}
