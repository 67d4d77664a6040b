"""Exporting the turns and any transcribed words for Audacity, Praat, ELAN and spreadsheets."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from xml.etree import ElementTree

from bss_cli.core.sheets import sheet_text
from bss_cli.core.text import one_line
from bss_cli.result.report import Result
from bss_cli.words.transcript import Transcript, text_of

Interval = tuple[float, float, str]


@dataclass(frozen=True)
class _Person:
    title: str
    tier: str  # the name of the person's annotation tier: `title`, made unique
    file: str
    turns: list[Interval]  # the start, end and transcribed text of each speaker turn
    ids: list[int]  # the id of each turn in `turns`
    words: list[Interval] | None

    @property
    def tiers(self) -> dict[str, list[Interval]]:
        """The person's annotation tiers by name: their turns and, if transcribed, their words.

        An interval without text would look like a pause. So a turn without text is labelled with
        the speaker's name, or with an ellipsis if the speaker's other turns have words.
        """
        turns = [(a, b, text or ("…" if self.words else self.title)) for a, b, text in self.turns]
        return {self.tier: turns} | (
            {} if self.words is None else {f"{self.tier} words": self.words}
        )


def _people(result: Result, transcript: Transcript | None) -> Iterator[_Person]:
    titles = [one_line(title) for title in result.titles]
    every, said = (transcript.turns, transcript.words) if transcript else (result.turns or [], {})
    for k, source in enumerate(result.sources):
        own = [turn for turn in every if turn.source == k]
        turns = [(x.start, x.end, one_line(text_of(said.get(x.id, [])), None)) for x in own]
        words = (word for turn in own for word in said[turn.id])
        timed = [(x.start, x.end, one_line(x.word)) for x in words] if transcript else None
        is_taken = sum(title.removesuffix(" words") == titles[k] for title in titles) > 1
        tier = f"{titles[k]} ({k + 1})" if is_taken else titles[k]
        yield _Person(titles[k], tier, source.file, turns, [turn.id for turn in own], timed)


def _in_order(people: Sequence[_Person]) -> list[tuple[float, float, str, str, int]]:
    return sorted(
        (start, end, one.title, text, number)
        for one in people
        for (start, end, text), number in zip(one.turns, one.ids, strict=True)
    )


def _labels(people: Sequence[_Person], seconds: float) -> str:
    return "".join(f"{a:.3f}\t{b:.3f}\t{title}\n" for a, b, title, *_ in _in_order(people))


def _csv(people: Sequence[_Person], seconds: float) -> str:
    """The turns as CSV, with a byte-order mark so that Excel reads the file as UTF-8."""
    headings = "start", "end", "speaker", "text", "id"
    rows = [dict(zip(headings, turn, strict=True)) for turn in _in_order(people)]
    return "\ufeff" + sheet_text(rows, headings)


def _textgrid(people: Sequence[_Person], seconds: float) -> str:
    """The annotations as a Praat TextGrid file, in Praat's long text format."""

    def quoted(text: str) -> str:
        return '"' + text.replace('"', '""') + '"'

    tiers = {name: own for person in people for name, own in person.tiers.items()}
    seconds = max([seconds, *(end for own in tiers.values() for _, end, _ in own)])
    whole = ["xmin = 0", f"xmax = {seconds}"]
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", *whole]
    lines += ["tiers? <exists>", f"size = {len(tiers)}", "item []:"]
    for number, (name, own) in enumerate(tiers.items(), start=1):
        intervals = _without_gaps(own, seconds)
        tier = ['class = "IntervalTier"', f"name = {quoted(name)}", *whole]
        tier.append(f"intervals: size = {len(intervals)}")
        for k, (start, end, text) in enumerate(intervals, start=1):
            fields = f"xmin = {start}", f"xmax = {end}", f"text = {quoted(text)}"
            tier += [f"intervals [{k}]:", *(f"    {field}" for field in fields)]
        lines += [f"    item [{number}]:", *(f"        {line}" for line in tier)]
    return "".join(f"{line}\n" for line in lines)


def _without_gaps(intervals: Sequence[Interval], seconds: float) -> list[Interval]:
    """Make intervals contiguous and non-overlapping, as a tier requires.

    Gaps become empty intervals. An interval that lies inside another is merged into it.
    """
    tier: list[Interval] = []
    for start, end, text in [*sorted(intervals, key=lambda one: one[0]), (seconds, seconds, "")]:
        if start > (time := tier[-1][1] if tier else 0):
            tier.append((time, start, ""))
        if end > (time := max(time, start)):
            tier.append((time, end, text))
        elif text and tier:
            tier[-1] = *tier[-1][:2], f"{tier[-1][2]} {text}".strip()
    return tier


def _eaf(people: Sequence[_Person], seconds: float) -> str:
    """ELAN's annotation format 3.0. The date is fixed, so that the output is reproducible."""
    add = ElementTree.SubElement
    about = {"AUTHOR": "", "DATE": "1970-01-01T00:00:00Z", "FORMAT": "3.0", "VERSION": "3.0"}
    about["xmlns:xsi"] = "http://www.w3.org/2001/XMLSchema-instance"
    about["xsi:noNamespaceSchemaLocation"] = "http://www.mpi.nl/tools/elan/EAFv3.0.xsd"
    root = ElementTree.Element("ANNOTATION_DOCUMENT", about)
    header, slots = add(root, "HEADER", TIME_UNITS="milliseconds"), add(root, "TIME_ORDER")
    for person in people:
        kind = "audio/x-wav" if person.file.endswith(".wav") else "audio/*"
        urls = {"MEDIA_URL": f"file:./{person.file}", "RELATIVE_MEDIA_URL": f"./{person.file}"}
        add(header, "MEDIA_DESCRIPTOR", urls, MIME_TYPE=kind)
        for name, intervals in person.tiers.items():
            tier = add(
                root, "TIER", TIER_ID=name, PARTICIPANT=person.title, LINGUISTIC_TYPE_REF="speech"
            )
            for *times, text in _without_gaps(intervals, 0):
                if text:
                    own = {"ANNOTATION_ID": f"a{len(slots) // 2 + 1}"}
                    for k, time in enumerate(times, start=1):
                        own[f"TIME_SLOT_REF{k}"] = slot = f"ts{len(slots) + 1}"
                        add(slots, "TIME_SLOT", TIME_SLOT_ID=slot, TIME_VALUE=f"{1000 * time:.0f}")
                    annotation = add(add(tier, "ANNOTATION"), "ALIGNABLE_ANNOTATION", own)
                    add(annotation, "ANNOTATION_VALUE").text = text
    add(header, "PROPERTY", NAME="lastUsedAnnotationId").text = str(len(slots) // 2)
    slots[:] = sorted(slots, key=lambda slot: int(slot.attrib["TIME_VALUE"]))
    add(root, "LINGUISTIC_TYPE", LINGUISTIC_TYPE_ID="speech", TIME_ALIGNABLE="true")
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, "unicode")}\n'


FORMATS: dict[str, tuple[str, Callable[[Sequence[_Person], float], str]]] = {
    "labels": ("turns.txt", _labels),
    "textgrid": ("turns.TextGrid", _textgrid),
    "eaf": ("turns.eaf", _eaf),
    "csv": ("turns.csv", _csv),
}


def annotation(kind: str, result: Result, transcript: Transcript | None) -> tuple[str, str]:
    """The file name and contents of the export `kind`, which is a key of `FORMATS`."""
    name, text = FORMATS[kind]
    return name, text(list(_people(result, transcript)), result.duration)
