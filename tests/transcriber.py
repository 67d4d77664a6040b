"""A transcriber that needs no model: it gives a word for each half second of sound."""

import numpy as np

from bss_cli.words.transcript import Word
from bss_cli.words.whisper import Decoded


class Counting:
    def __init__(self, words=None, prefix="w"):
        self.seconds, self.count, self._words, self._prefix = 0.0, 0, words, prefix
        self.terms = None

    def install(self, monkeypatch):
        for module in "words.transcribe", "exports.add_transcript":
            monkeypatch.setattr(f"bss_cli.{module}.load_whisper", lambda *_: self)
        monkeypatch.setattr("bss_cli.words.models.model_folder", lambda _: None)
        return self

    def language_code(self, language):
        return language

    def check_vocabulary(self, terms):
        pass

    def speech_in(self, signal):
        return np.array([[0, len(signal) / 16_000]])

    def encode(self, signals):
        self.seconds += sum(map(len, signals)) / 16_000
        return np.zeros(len(signals))

    def languages(self, encoded, start, end):
        return {"en": 0.9, "de": 0.1}

    def words(self, encoded, languages, lengths, terms):
        self.terms = terms
        times = (np.arange(0, length / 16_000 - 0.7, 0.5) for length in lengths)
        return [Decoded(list(map(self._word, own))) for own in times]

    def _word(self, time):
        self.count += 1
        texts = self._words or [f"{self._prefix}{self.count}x"]
        return Word(texts[self.count % len(texts)], time + 0.05, time + 0.45, 0.9)
