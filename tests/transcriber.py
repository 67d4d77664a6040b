"""A transcriber that needs no model: it gives a word for each half second of sound."""

import numpy as np

from bss_cli.words.transcript import Word


class Counting:
    def __init__(self, words=None, prefix="w"):
        self._prefix = prefix
        self.seconds, self.detections, self.count, self._words = 0.0, 0, 0, words

    def install(self, monkeypatch):
        for module in "words.transcribe", "exports.add_transcript":
            monkeypatch.setattr(f"bss_cli.{module}.load_whisper", lambda *_: self)
        monkeypatch.setattr("bss_cli.words.models.model_folder", lambda _: None)
        return self

    def language_code(self, language):
        return language

    def encode(self, signals):
        self.seconds += sum(map(len, signals)) / 16_000
        return signals

    def languages(self, signals):
        self.detections += 1
        return [{"en": 0.9, "de": 0.1}] * len(signals)

    def words(self, signals, languages, lengths):
        return [[self._word(t) for t in np.arange(0, len(x) / 16_000 - 0.7, 0.5)] for x in signals]

    def _word(self, time):
        self.count += 1
        text = (
            self._words[self.count % len(self._words)]
            if self._words
            else f"{self._prefix}{self.count}x"
        )
        return Word(text, time + 0.05, time + 0.45, 0.9)
