"""A damaged report or transcript gets a message that names the field or the line."""

import json
import shutil
from pathlib import Path

import pytest

import bss_cli
from bss_cli.result.load import load_report
from bss_cli.revisions import plan
from tests.conftest import ROOT

STORED = sorted(path.parent for path in ROOT.glob("tests/files/format*/*/report.json"))
REPORT, TRANSCRIPT = Path("talk/report.json"), Path("talk/transcript.json")
REVISE = "revise", "talk", "--name", "1=Anna"


@pytest.fixture
def report(bss):
    shutil.copytree(ROOT / "tests/files/format2-models/conversation", "talk")
    return bss.report("talk")


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (
            lambda x: x["sources"][1].update(label=7),
            "sources[1].label: it should be a valid string",
        ),
        (lambda x: x.pop("warnings"), "warnings: it is missing"),
        (lambda x: x.pop("stft"), "stft: it is missing"),
        (lambda x: x.update(input=[]), "input: it should be"),
        (lambda x: x["turns"][0].update(end=float("nan")), "turns[0].end: it should be a finite"),
        (lambda x: x["turns"][0].update(speaker="Anna"), "turns[].speaker: there is no Anna"),
        (lambda x: x["sources"][0].update(microphone=0), "sources[0].microphone: channels count"),
        (lambda x: x["sources"][0].update(microphone=9), "the input has only 2 channels"),
        (lambda x: x["sources"][0].update(file="../mix.wav"), "sources[0].file"),
        (lambda x: x["output"].update(gain=0), "output.gain"),
        (lambda x: x["output"].update(format="mp3"), "output.format"),
        (lambda x: x.update(references=["a.wav"], notes=7), "notes: it should be"),
    ],
)
def test_a_wrong_field_is_named(bss, report, damage, words):
    damage(report)
    REPORT.write_text(json.dumps(report))
    for command in REVISE, ("transcribe", "talk"), ("eval", "talk", "--refs", "talk/source1.wav"):
        error = bss(*command, status=1).stderr
        assert "report.json is damaged" in error and words in error
    with pytest.raises(bss_cli.InputError, match="is damaged"):
        bss_cli.load_result("talk")


@pytest.mark.parametrize("lines", [0, 20])
def test_a_truncated_report_is_damaged_and_names_its_last_line(bss, report, lines):
    REPORT.write_text("\n".join(REPORT.read_text().splitlines()[:lines]))
    error = bss(*REVISE, status=1).stderr
    assert f"is damaged: line {max(lines, 1)}: the text ends too early" in error


def test_another_tools_report_is_no_result(bss, report):
    REPORT.write_text('{"tool": "other"}')
    assert "not a result folder" in bss(*REVISE, status=1).stderr


def test_a_damaged_result_can_be_replaced_and_its_report_is_kept(bss):
    bss.scene()
    bss("separate", "mix.wav")
    Path("separated/mix/report.json").write_text(json.dumps(bss.report() | {"warnings": 7}))
    assert "warnings: it should be" in bss("separate", "mix.wav", status=1).stderr
    (report,) = bss.json("separate", "mix.wav", "--overwrite")
    assert [warning["code"] for warning in report["warnings"]] == ["kept-edit"]


def test_an_error_of_ours_is_not_blamed_on_the_report(report, monkeypatch):
    monkeypatch.setattr(plan, "revised_report", lambda *_: {}["a bug"])
    with pytest.raises(KeyError):
        bss_cli.revise("talk", "copy", names={1: "Anna"})


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("0.25", "NaN", "segments[0].words[0].start: it should be a finite number"),
        ('"Hello"', "Hello", "line 11: expecting value"),
        ('"source1"', '"source7"', "segments[0].speaker: there is no source7"),
        ('"model"', '"name"', "model: it is missing"),
    ],
)
def test_a_damaged_transcript_names_its_field_or_line(bss, report, old, new, words):
    report["transcript"] = {"file": TRANSCRIPT.name, "model": "tiny", "language": None}
    REPORT.write_text(json.dumps(report))
    word = {"word": "Hello", "start": 0.25, "end": 0.5, "probability": 1}
    segment = {"speaker": "source1", "words": [word]}
    stored = {"model": "tiny", "languages": {"source2": None}, "segments": [segment]}
    TRANSCRIPT.write_text(json.dumps(stored, indent=1).replace(old, new))
    assert f"transcript.json is damaged: {words}" in bss(*REVISE, status=1).stderr


@pytest.mark.parametrize("folder", STORED, ids=lambda path: f"{path.parent.name}-{path.name}")
def test_the_typed_report_keeps_every_value_that_a_release_stored(folder):
    def assert_within(stored, loaded):
        if isinstance(stored, dict):
            for key in stored.keys() - {"null_reasons"}:
                assert_within(stored[key], loaded[key])
        elif isinstance(stored, list):
            for pair in zip(stored, loaded, strict=True):
                assert_within(*pair)
        elif isinstance(stored, str) and stored.startswith("../"):  # loading resolves paths
            assert (folder / stored).resolve() == Path(loaded)
        else:
            assert stored == loaded

    assert_within(json.loads((folder / "report.json").read_text()), load_report(folder).to_dict())
