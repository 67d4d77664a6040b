"""Where the speech moves when it passes between two talkers, as evidence of one or two."""

import numpy as np
import pytest

from bss_cli.scene.evidence import Company, Person, measure_pair, one_person
from bss_cli.scene.points import BIN_HZ
from bss_cli.scene.stretches import Stretch
from bss_cli.scene.voices import (
    LOUDNESS,
    PITCH,
    _mel_bands,
    envelope_cepstra,
    voice_features,
    voice_of,
)

SEATS = np.array([[1, 0.7, 0], [0.7, 1, 0], [0, 0, 1]])


def person(*spans):
    """Someone who is heard alone in spans (position, first frame, last frame). All sound alike."""
    own = [Stretch(k, np.ones(1000, bool), np.arange(a, b)) for k, a, b in spans]
    alone = np.concatenate([one.alone for one in own])
    where = np.concatenate([np.full(len(one.alone), one.position) for one in own])
    voice = voice_of(
        np.c_[np.random.default_rng(0).normal(size=(200, LOUDNESS + 1)), np.zeros(200)],
        np.eye(PITCH),
    )
    return Person(
        tuple(own), alone, where, np.ones(len(alone), bool), voice, np.zeros(2), 1.0, False
    )


def odds(one, other):
    return one_person(measure_pair(one, other, Company([one, other], np.eye(PITCH), SEATS)))


def test_a_near_posture_speaks_for_one_person_and_another_seat_for_two():
    host = person((0, 0, 200))
    assert odds(host, person((1, 210, 300))) > odds(host, person((2, 210, 300))) + 4


def test_a_scrap_from_elsewhere_does_not_keep_a_posture_from_its_owner():
    host, posture, scrap = person((0, 0, 200), (0, 600, 800)), (1, 210, 300), (2, 700, 706)
    plain = odds(host, person(posture))
    assert odds(host, person(posture, scrap)) == pytest.approx(plain, abs=0.3)


def test_the_envelope_s_cepstra_follow_the_formants_and_not_the_pitch():
    hz = np.arange(513) * BIN_HZ

    def vowel(pitch, formant):
        harmonics = np.cos(np.pi * hz / pitch) ** 16 + 1e-3
        return harmonics * (1e-2 + np.exp(-(((hz - formant) / 300) ** 2)))

    spectra = np.array([vowel(190, 1200), vowel(270, 1200), vowel(190, 1700)]) @ _mel_bands(7000)
    features = voice_features(spectra, 0 * spectra, np.zeros(3), np.ones(3, bool))
    for cepstra, (least, most) in (
        (features[:, :20], (0.5, 9)),
        (envelope_cepstra(features), (0, 0.3)),
    ):
        by_pitch, by_formant = np.linalg.norm(cepstra[1:] - cepstra[0], axis=1)
        assert least < by_pitch / by_formant < most
