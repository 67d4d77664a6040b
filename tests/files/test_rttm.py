"""RTTM files as other tools write them."""

import pytest

from bss_cli import InputError
from bss_cli.exports.rttm import read_rttm


@pytest.fixture
def speakers(tmp_path):
    def read(*lines):
        text = [f"SPEAKER {name} 1 {k} 1 <NA> <NA> {who}\n" for k, (name, who) in enumerate(lines)]
        (path := tmp_path / "a.rttm").write_text("".join(text))
        return [turn.speaker for turn in read_rttm(path, ["our talk"], 3)]

    return read


@pytest.mark.parametrize("name", ["waveform", "stream", "<NA>"])
def test_a_single_recording_may_have_any_name(speakers, name):
    assert speakers((name, "A"), (name, "B")) == ["A", "B"]


def test_a_file_for_a_corpus_gives_the_matching_lines(speakers):
    others = [("our_talk.2", "C"), ("longer", "D"), ("longer", "D")]
    assert speakers(("our_talk", "A"), ("our_talk", "B"), *others) == ["A", "B"]
    assert speakers(("our_talk.wav", "A"), ("other.wav", "B")) == ["A"]
    with pytest.raises(InputError, match=r"2 recordings, such as 'a', 'b', but not 'our_talk'"):
        speakers(("a", "A"), ("b", "B"))


@pytest.mark.parametrize("end", ["", " <NA>"])
def test_numbered_speakers_do_not_become_one_and_confidences_pass(speakers, end):
    with pytest.raises(InputError, match=r"line 2: 'Speaker 1' and 'Speaker 2' would be one"):
        speakers(("a", f"Speaker 1{end}"), ("a", f"Speaker 2{end}"))
    for confidences in ("1", "1"), ("0.9", "1"), ("87", "92"):
        assert speakers(*(("a", f"Anna {one}{end}") for one in confidences)) == ["Anna"] * 2
