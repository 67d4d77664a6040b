"""project.rpp: a REAPER project, which is plain text in nested blocks."""

from fractions import Fraction
from pathlib import Path

from bss_cli.audio.bwf import Timecode
from bss_cli.core.text import one_line
from bss_cli.outputs.report import Report, source_titles, stored_timecode

PROJECT_NAME = "project.rpp"
_FRAME_RATES = {(24, 2): 0, (24, 0): 1, (25, 0): 2, (30, 1): 3, (30, 2): 4, (50, 0): 7, (60, 0): 9}
"""The places in REAPER's menu. After the frames comes 1 for drop-frame, 2 for other slow rates."""


def write_project(folder: Path, report: Report, seconds: float, rest: str | None) -> None:
    """A track for each source, a muted one for the file of the `rest`, and the turns as regions."""
    rate, timecode, titles = report["input"]["rate"], stored_timecode(report), source_titles(report)
    lines = [
        f"SAMPLERATE {rate} 1 0",
        f"PROJOFFS {timecode.seconds(rate) if timecode else 0:.9f} 0 0",
        _time_mode(timecode),
    ]
    for number, turn in enumerate(report.get("turns") or (), start=1):
        title = titles[int(turn["speaker"].removeprefix("source")) - 1]
        # Two markers with one number and the flag 1 are a region.
        lines.append(f"MARKER {number} {turn['start']} {_quoted(title)} 1")
        lines.append(f'MARKER {number} {turn["end"]} "" 1')
    for entry, title in zip(report["sources"], titles, strict=True):
        lines += _track(entry["file"], title, seconds, is_muted=False)
    if "music" in report:
        lines += _track(report["music"]["file"], "music", seconds, is_muted=False)
    if rest:
        lines += _track(rest, "rest", seconds, is_muted=True)
    text = "\n".join(_block('REAPER_PROJECT 0.1 "6.0" 0', lines))
    (folder / PROJECT_NAME).write_text(f"{text}\n", "utf-8", newline="\n")


def _time_mode(timecode: Timecode | None) -> str:
    """The ruler: timecode if the frame rate is known, else minutes and seconds, and never bars."""
    if not (timecode and timecode.frame_rate):
        return "TIMEMODE 0 5 -1 30 0"
    frames = Fraction(timecode.frame_rate)
    slow = 0 if frames.denominator == 1 else 1 if timecode.drop_frame else 2
    return f"TIMEMODE 5 {_FRAME_RATES.get((round(frames), slow), 5)} -1 {round(frames)} {slow}"


def _track(file: str, title: str, seconds: float, is_muted: bool) -> list[str]:
    name, kind = f"NAME {_quoted(title)}", "FLAC" if file.endswith(".flac") else "WAVE"
    source = _block(f"SOURCE {kind}", [f"FILE {_quoted(file)}"])
    item = _block("ITEM", ["POSITION 0", f"LENGTH {seconds:.9f}", name, *source])
    return _block("TRACK", [name, f"MUTESOLO {int(is_muted)} 0 0", *item])


def _block(head: str, lines: list[str]) -> list[str]:
    return [f"<{head}", *(f"  {line}" for line in lines), ">"]


def _quoted(text: str) -> str:
    """The format has three kinds of quotes and no escapes. Text with all three loses one."""
    text = one_line(text)
    quote = next((mark for mark in "\"'" if mark not in text), "`")
    return quote + text.replace(quote, "'") + quote
