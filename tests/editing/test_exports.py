"""Editors' projects."""

import shutil
from pathlib import Path

import opentimelineio as otio
import pytest
import rpp
import soundfile as sf

from tests.broadcast import as_bwf
from tests.synthetic import RATE, conversation, mixed

START = 36_000


def exported(bss, *options):
    as_bwf(bss.write("mix.wav", mixed(conversation(), 30)), START * RATE, frame_rate="25/1")
    (report,) = bss.json("separate", "mix.wav", "-c", "adaptive", *options)
    return report, Path(shutil.move("separated/mix", "moved"))


@pytest.mark.parametrize(("encoding", "kind"), [("float", "WAVE"), ("flac", "FLAC")])
def test_a_reaper_project_has_the_tracks_and_turns_and_can_be_moved(bss, encoding, kind):
    report, folder = exported(bss, "--export", "reaper", "--format", encoding)
    project = rpp.loads((folder / "project.rpp").read_text())
    assert float(project.find("PROJOFFS")[1]) == START
    tracks = project.findall("TRACK")
    assert [track.find("MUTESOLO")[1] for track in tracks] == ["0", "0", "0", "0", "1"]
    assert tracks.pop(3).find("NAME")[1] == "room tone"
    for item in (track.find("ITEM") for track in tracks):
        source = item.find("SOURCE")
        assert source.attrib == [kind]
        assert sf.info(folder / source.find("FILE")[1]).duration == float(item.find("LENGTH")[1])
    markers = project.findall("MARKER")
    regions = [
        (a[3], float(a[2]), float(b[2])) for a, b in zip(markers[::2], markers[1::2], strict=True)
    ]
    assert regions == [tuple(turn.values())[:3] for turn in report["turns"]]


def test_a_timeline_has_the_tracks_and_turns_at_the_timecode(bss):
    report, folder = exported(bss, "--export", "otio")
    timeline = otio.adapters.read_from_file(str(folder / "timeline.otio"))
    assert timeline.global_start_time.to_timecode() == "10:00:00:00"
    assert timeline.global_start_time.rate == 25
    turns = []
    for track in timeline.audio_tracks():
        (clip,) = track
        seconds = sf.info(folder / clip.media_reference.target_url).duration
        assert track.duration().to_seconds() == pytest.approx(seconds)
        for marker in clip.markers:
            span = clip.transformed_time_range(marker.marked_range, track)
            times = (round(t.to_seconds(), 3) for t in (span.start_time, span.end_time_exclusive()))
            turns.append((track.name, *times))
    assert sorted(turns) == sorted(tuple(turn.values())[:3] for turn in report["turns"])


def test_a_missing_extra_is_named_before_any_work(bss, monkeypatch):
    monkeypatch.setattr("bss_cli.errors.find_spec", lambda _: None)
    assert ".[otio]" in bss("separate", "absent.wav", "--export", "otio", status=2).stderr
