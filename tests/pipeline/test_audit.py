"""The audit notices an engine that fails, and the result then still holds everyone."""

from dataclasses import replace

import numpy as np
import pytest

from bss_cli import load_recipe, separate
from bss_cli.engines import bleed, conversation, spatial
from tests import synthetic
from tests.conversation.test_desks import podcast
from tests.pipeline.test_bleed import band, notes
from tests.pipeline.test_routes import assert_survives_storing
from tests.synthetic import error_db, heard, mixed, response
from tests.talk import RATE, in_turn, sdr, seat, table, talk

PARTS = podcast(2)[1][:, : 30 * RATE]


def run(audio, rate=RATE):
    return separate(audio, rate, "adaptive")


def audit_warnings(result):
    return [notice for notice in result.warnings if notice.code.startswith("audit")]


def spoil(monkeypatch, gains):
    """Let the conversation's engine scale its outputs by `gains` of the seconds (sample, 1)."""
    renderer = conversation.ConversationModel.renderer

    def spoiled(self, mixture):
        def render(recording):
            tracks = np.concatenate(list(renderer(self, mixture)(recording)))
            yield np.float32(tracks * gains(np.arange(len(tracks))[:, None] / recording.rate))

        return render

    monkeypatch.setattr(conversation.ConversationModel, "renderer", spoiled)


def test_a_lost_sentence_is_given_back_and_named_with_its_time(monkeypatch, tmp_path):
    spoil(monkeypatch, lambda times: np.abs(times - 13.3) > 0.9)
    result = run(mixed(PARTS, 45))
    (notice,) = audit_warnings(result)
    assert "speech at microphone 2 was in no track from 0:12 to 0:15" in notice.message
    assert sdr(result, PARTS).min() > 20
    assert_survives_storing(result, tmp_path)


@pytest.mark.parametrize(("gains", "code"), [([1, 0], "audit-speech"), ([1, 2], "audit-louder")])
def test_a_lost_or_boosted_host_makes_it_fall_back_on_the_microphones(monkeypatch, gains, code):
    spoil(monkeypatch, lambda times: gains)
    result = run(mixed(PARTS, 45))
    assert [notice.code for notice in audit_warnings(result)] == [code]
    assert (result.plan["route"], result.plan["engine"]) == ("fallback", "bleed")
    assert result.plan["facts"]["fallback"]["faults"][0]["kind"] == code.removeprefix("audit-")
    assert sdr(result, PARTS).min() > 20


def test_at_an_array_lost_speech_goes_to_whoever_has_the_turn(monkeypatch):
    parts = talk(in_turn(*[(0, seat(20)), (1, seat(130))] * 2), table(2))
    spoil(monkeypatch, lambda times: np.abs(times - 7) > 1.5)
    result = run(mixed(parts, 40))
    assert [notice.code for notice in audit_warnings(result)] == ["audit-speech"]
    assert sdr(result, parts).min() > 20


def test_lost_speech_of_two_people_is_divided_between_them(monkeypatch):
    parts = talk(in_turn(*[(0, seat(20)), (1, seat(130))] * 2), table(2))
    spoil(monkeypatch, lambda times: np.abs(times - 8.5) > 3)
    result = run(mixed(parts, 40))
    assert {notice.code for notice in audit_warnings(result)} == {"audit-speech"}
    assert sdr(result, parts).min() > 20


def test_it_never_adds_a_track_to_a_count_that_was_given(monkeypatch):
    parts = talk(in_turn(*[(0, seat(20)), (1, seat(130))] * 2), table(2))
    spoil(monkeypatch, lambda times: np.abs(times - 8.5) > 3)
    result, lost = separate(mixed(parts, 40), RATE, sources=2), slice(6 * RATE, 8 * RATE)
    assert result.microphones == [1, 1]
    assert error_db(result.sources[lost].sum(axis=1), parts[1, lost, 0]) < -30


def test_a_track_that_is_silent_in_its_turn_gets_its_microphone(monkeypatch):
    def into_the_other(self, mixture):
        def render(recording):
            tracks = np.concatenate(list(renderer(self, mixture)(recording)))
            tracks[lost] = tracks[lost].sum(axis=1, keepdims=True) * (tracks[lost].std(0) < 0.003)
            yield tracks

        return render

    parts = talk(in_turn(*[(0, seat(20)), (1, seat(130))] * 3), table(2))
    renderer, lost = (
        conversation.ConversationModel.renderer,
        slice(48 * RATE // 10, 94 * RATE // 10),
    )
    monkeypatch.setattr(conversation.ConversationModel, "renderer", into_the_other)
    result = run(mixed(parts, 40))
    assert [notice.code for notice in audit_warnings(result)] == ["audit-silent"]
    assert sdr(result, parts).max() > 25


def test_bleed_gives_the_microphone_for_a_track_that_came_out_louder(monkeypatch):
    filters, audio = bleed.cancelling_filters, mixed(band(1, 2))[:80_000]
    louder = np.float32([1, 3])[:, None, None]
    monkeypatch.setattr(bleed, "cancelling_filters", lambda *given: filters(*given) * louder)
    result = separate(audio, 8000, "bleed")
    assert [notice.code for notice in audit_warnings(result)] == ["audit-louder"]
    assert error_db(result.sources[:, 1], audio[:, 1]) < -20


def test_sustained_music_that_is_taken_for_noise_is_kept(monkeypatch):
    def too_high(wiener, guide, mixture):
        def pieces():
            for priors, model in guide.pieces():
                yield priors, replace(model, noise_variance=1e4 * model.noise_variance)

        return renderer(wiener, replace(guide, pieces=pieces), mixture)

    random, renderer = np.random.default_rng(0), spatial.Wiener.renderer
    parts = [heard(notes(random, 98 * 1.5**k, 3), response(random, 40 * k, 4)) for k in range(2)]
    monkeypatch.setattr(spatial.Wiener, "renderer", too_high)
    result = separate(audio := mixed(parts, 12), 8000, "adaptive", sources=1)
    assert [notice.code for notice in audit_warnings(result)] == ["audit-music"]
    assert result.microphones == [1]
    assert error_db(result.sources[:, 0], audio[:, 0]) < -10


def test_kept_notes_do_not_make_music_of_the_noise_that_was_removed(monkeypatch):
    monkeypatch.setattr("bss_cli.tracks.audit._KEPT_MUSIC", 1)  # as if the noise were louder
    random = np.random.default_rng(0)
    part = heard(notes(random, 147, 3), response(random, 40, 4))[: 6 * 8000]
    noise = 0.5 * part.std() * random.standard_normal(part.shape)
    result = separate(part + noise, 8000, "adaptive", sources=1)
    assert not audit_warnings(result)


def test_a_quieter_microphone_without_a_track_raises_no_alarm():
    parts = talk(in_turn(*[(0, seat(20)), (1, seat(130))] * 2), table(2))
    audio = parts.sum(axis=0)
    audio += audio.std() * np.random.default_rng(0).normal(size=audio.shape) * [0.5, 0.1]
    assert not audit_warnings(run(audio))


def test_any_other_recipe_is_not_audited(monkeypatch):
    monkeypatch.setattr("bss_cli.tracks.room.audit", None)
    assert separate(mixed(PARTS, 45)[: 4 * RATE], RATE, "gl3lo").sources.shape[1] == 2


def test_a_voice_that_is_faint_at_the_reference_microphone_is_not_lost_music():
    plan = ((0, 0.5, 4), (1, 4.5, 8), (2, 8.5, 12), (0, 11, 15))
    audio = mixed(synthetic.conversation(plan, 3, close=True))
    result = separate(audio, 8000, load_recipe("adaptive", ["reference_microphone=1"]))
    assert result.microphones == [1, 1, 1]
    assert not audit_warnings(result)
