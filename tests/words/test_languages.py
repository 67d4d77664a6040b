"""Languages other than English, and speech that Whisper tends to lose."""

from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import srt
from scipy.signal import istft, resample_poly, stft

import bss_cli
from bss_cli.core.dsp.blocks import in_memory
from bss_cli.core.turns import NumberedTurn
from bss_cli.exports.subtitles import _width, srt_text
from bss_cli.words import Wording, transcribe
from bss_cli.words.joining import joined_words
from bss_cli.words.languages import follow_language
from bss_cli.words.transcribe import transcribe_tracks
from bss_cli.words.transcript import GAP, Segment, text_of
from bss_cli.words.whisper import is_repetitive, load_whisper
from tests.espeak import speak
from tests.talk import RATE

TEXTS = {
    "fr": "Comment allez-vous ? C'est « très bien », n'est-ce pas ! Il fait -3 °C : quel froid.",
    "de": "Das sind 20 % mehr, also 5 €. Er sagt „gut“ – und geht (vielleicht).",
    "es": "¿Qué tal? ¡Muy bien! Son $5, o 4,50.",
    "hi": "आज सुबह मैं बाज़ार गया और वहाँ से ताज़ी सब्ज़ियाँ ख़रीदीं। फिर घर लौटा।",
    "ta": "இன்று காலை நான் சந்தைக்குச் சென்று புதிய காய்கறிகளை வாங்கினேன். பிறகு வீட்டிற்குத் "
    "திரும்பி என் குடும்பத்தினருடன் சேர்ந்து சமையல் செய்தேன். மாலையில் நண்பர்களுடன் கடற்கரைக்குச் "
    "சென்றோம். அங்கே குழந்தைகள் மணலில் விளையாடிக்கொண்டிருந்தார்கள்.",
    "zh": "我们今天下午3点开会，一共有25个人参加。请用iPhone 15拍照，然后把照片发给我们的同事。",
    "th": "สวัสดีครับ วันนี้อากาศดีมาก เราไปเที่ยวทะเลกันไหม แล้วค่อยกลับมากินข้าวเย็นที่บ้าน",
    "ko": "안녕하세요, 오늘 날씨가 좋네요.",
}


def said(text, voice):
    audio, rate = speak(text, voice)
    return resample_poly(0.1 * audio / audio.std(), RATE, rate).astype(np.float32)


def through_the_tokenizer(tiny, language):
    tokenizer = load_whisper(str(tiny), 1)._tokenizer(language)
    texts, _ = tokenizer.split_to_word_tokens(tokenizer.encode(f" {TEXTS[language]}"))
    pieces = (
        {"word": x, "start": k / 8, "end": (k + 1) / 8, "probability": 1}
        for k, x in enumerate(texts)
    )
    return joined_words(list(pieces))


@pytest.mark.parametrize("language", TEXTS)
def test_the_text_stays_as_whisper_gave_it_and_its_lines_break_sensibly(tiny, language):
    words = through_the_tokenizer(tiny, language)
    assert text_of(words) == TEXTS[language]
    assert not is_repetitive(TEXTS[language]) and is_repetitive(words[1].word * 40)
    cues = list(srt.parse(srt_text([Segment(1, "source1", "A", words)])))
    lines = [line for cue in cues for line in cue.content.removeprefix("A: ").splitlines()]
    assert "".join(lines).replace(" ", "") == TEXTS[language].replace(" ", "")
    assert max(map(_width, lines)) <= 42
    assert not any(line[0] in "?!:,.，。%€»" or line[-1] in "«„(¿" for line in lines)
    if language == "th":
        assert " ".join(lines) == TEXTS[language]  # it breaks only at its own spaces
    if language == "zh":
        assert all(line[-1] in "，。" for line in lines)


def spoken_in_turns(texts):
    """One track, and its turns."""
    parts = [np.r_[said(*one), np.zeros(RATE, "f")] for one in texts]
    edges = np.cumsum([0, *map(len, parts)]) / RATE
    turns = [NumberedTurn("source1", a, b - 1, k) for k, (a, b) in enumerate(pairwise(edges))]
    return in_memory(np.concatenate(parts)[:, None], RATE), turns


def test_french_is_understood_and_a_change_of_language_is_followed(tiny):
    english = "Good morning everyone, and welcome to the first meeting of the new year.", "en-us"
    french = (
        "Bonjour à tous, je suis très content de vous voir aujourd'hui dans notre belle ville.",
        "fr",
    )
    transcript = transcribe_tracks(
        *spoken_in_turns([english, english, french, french]), Wording(str(tiny))
    )
    texts = [text_of(words).lower() for words in transcript.words.values()]
    assert "morning" in texts[0] and "je suis" in texts[2] and "je suis" in texts[3]


def test_one_short_word_changes_no_language():
    english, german = {"en": 0.99, "de": 0.01}, {"en": 0.01, "de": 0.99}
    assert follow_language([english, german, english], [5, 0.9, 5], None) == ["en"] * 3
    assert follow_language([german], [0.9], "en") == ["en"]
    assert follow_language([english, german, english], [5, 5, 5], "en") == ["en", "de", "en"]


@pytest.mark.parametrize("language", ["hi", "zh", "ta"])
def test_a_window_that_runs_out_of_tokens_is_continued(tiny, monkeypatch, language):
    """The small model cannot understand these voices, so a perfect decoder replaces its own."""
    whisper, audio = (
        load_whisper(str(tiny), 1),
        said(TEXTS[language], language.replace("zh", "cmn")),
    )
    tracks = in_memory(np.resize(audio, 28 * RATE)[:, None], RATE)
    tokenizer, random = whisper._tokenizer(language), np.random.default_rng(0)
    units = (
        list(TEXTS["zh"].replace(" ", ""))
        if language == "zh"
        else [f" {x}" for x in TEXTS[language].split()]
    )
    script = ""
    while len(tokenizer.encode(script)) < 28 * 15:
        script += "".join(random.permutation(units))
    texts, tokens = tokenizer.split_to_word_tokens(tokenizer.encode(script))
    edges = np.cumsum([0, *map(len, tokens)]) * 27.5 / sum(map(len, tokens))
    windows = []

    def generate(encoded, prompts, max_length, **_):
        first = np.searchsorted(edges, windows[-1].spans[0, 0] - 0.002)
        own = [token for word in tokens[first:] for token in word][: max_length // 2]
        return [SimpleNamespace(sequences_ids=[own], no_speech_prob=0, scores=[0])]

    def align(_, texts, *rest):
        start = windows[-1].spans[0, 0]
        first, (words, _) = (
            np.searchsorted(edges, start - 0.002),
            tokenizer.split_to_word_tokens(texts[0]),
        )
        times = zip(words, edges[first:] - start, edges[first + 1 :] - start, strict=False)
        return [[{"word": x, "start": a, "end": b, "probability": 1} for x, a, b in times]]

    def noting(known, window, encoded, plain=transcribe._by_language):
        windows.append(window)
        return plain(known, window, encoded)

    monkeypatch.setattr(transcribe, "_by_language", noting)
    monkeypatch.setattr(whisper, "encode", lambda signals: np.zeros((len(signals), 1, 1), "f"))
    monkeypatch.setattr(whisper._model, "find_alignment", align)
    monkeypatch.setattr(
        whisper._model, "model", SimpleNamespace(generate=generate, is_multilingual=True)
    )
    transcript = transcribe_tracks(
        tracks, [NumberedTurn("source1", 0, 28, 1)], Wording(str(tiny), language)
    )
    assert text_of(transcript.words[1]) == "".join(texts).strip()
    assert len(windows) > 1


def whispered(audio):
    """Noise with the voice's spectral envelope."""
    _, _, spectra = stft(audio, nperseg=160)
    noise = np.exp(2j * np.pi * np.random.default_rng(0).random(spectra.shape))
    smooth = np.sqrt(sum(np.roll(np.abs(spectra) ** 2, k, axis=0) for k in (-1, 0, 1)))
    smooth[:4] *= 0.1
    return istft(smooth * noise, nperseg=160)[1][: len(audio)].astype(np.float32)


def test_a_whisper_outside_the_turns_gets_words_and_a_turn(tiny):
    text = "Good morning everyone, and welcome to the first meeting of the new year."
    loud = said(text, "en-us")
    faint = whispered(loud)
    audio = np.r_[loud, np.zeros(2 * RATE, "f"), faint * 0.013 / faint.std()]
    turns = [NumberedTurn("source1", 0, len(loud) / RATE, 7)]
    for adds_turns, ids in (False, [7]), (True, [7, 8]):
        tracks = in_memory(audio[:, None], RATE)
        transcript = transcribe_tracks(tracks, turns, Wording(str(tiny)), adds_turns=adds_turns)
        assert [turn.id for turn in transcript.turns] == ids
    assert len(transcript.words[8]) > 5 and GAP not in text_of(transcript.words[8])


def test_short_answers_that_are_alike_all_get_a_word(tiny):
    transcript = transcribe_tracks(
        *spoken_in_turns([("Okay.", "en-us")] * 24), Wording(str(tiny), "en")
    )
    assert sum(map(bool, transcript.words.values())) >= 22


def test_a_vocabulary_gives_its_spelling_and_no_words_in_noise(bss, tiny):
    tracks, turns = spoken_in_turns(
        [("Good morning, my name is Katherine, and I work here.", "en-us")]
    )
    for terms in (), ("Cathryn",):
        words = transcribe_tracks(tracks, turns, Wording(str(tiny), "en", terms)).words[0]
        assert ("Cathryn" in text_of(words)) == bool(terms)
    noise = bss_cli.separate(np.random.default_rng(0).standard_normal((8 * RATE, 2)), RATE, "gl1")
    assert bss_cli.transcribe(noise, tiny, vocabulary="Cathryn,GXF")["segments"] == []
    bss.scene()
    options = "--transcribe", "--model", tiny, "--vocabulary", ",".join(map(str, range(200)))
    assert "too long" in bss("separate", "mix.wav", *options, status=2).stderr
    assert not Path("separated").exists()
