"""Whisper on a batch of windows, through faster-whisper. Each window is encoded once."""

import re
import zlib
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.errors import UsageError, is_out_of_memory
from bss_cli.words.models import model_folder
from bss_cli.words.transcript import Word
from bss_cli.words.windows import RATE

_BEAMS = 5
_WINDOW_SAMPLES, _HOP = 30 * RATE, 160
_TOKENS_PER_SECOND, _MOST_TOKENS = 15, 448
_NO_SPEECH, _UNLIKELY, _REPETITIVE = 0.6, -1.0, 2.4
"""Whisper's own limits: on its probability of no speech, on a token's mean log-probability, and on
how well the text compresses (Radford and others, "Robust speech recognition via large-scale weak
supervision", 2022, section 4.5)."""


class Whisper:
    """A loaded model."""

    def __init__(self, name: str, threads: int) -> None:
        folder = model_folder(name)
        from faster_whisper import WhisperModel

        try:
            self._model = WhisperModel(str(folder), "cpu", compute_type="int8", cpu_threads=threads)
        except Exception as error:
            if is_out_of_memory(error):
                raise
            raise UsageError(
                f"--model {name}: it cannot be loaded ({error}). Replace or delete {folder}."
            ) from None

    def language_code(self, language: str | None) -> str | None:
        """The user's language if the model knows it, or else the only one that it knows."""
        known: list[str] = self._model.supported_languages
        if language is None:
            return known[0] if len(known) == 1 else None
        if language not in known:
            raise UsageError(f"--language {language}: give one of {', '.join(sorted(known))}.")
        return language

    def encode(self, signals: Sequence[Array]) -> Any:
        """What the other methods take, for signals of up to 30 s."""
        padded = (np.pad(one, (0, _WINDOW_SAMPLES - len(one))) for one in signals)
        return self._model.encode(np.stack([self._model.feature_extractor(x, 0) for x in padded]))

    def languages(self, encoded: Any) -> list[dict[str, float]]:
        """Each window's probabilities, by the languages' codes."""
        each = self._model.model.detect_language(encoded)
        return [{token[2:-2]: probability for token, probability in own} for own in each]

    def words(
        self, encoded: Any, languages: Sequence[str], lengths: Sequence[int]
    ) -> list[list[Word] | None]:
        """Each window's words in its own time; None where the decoder went round in a loop."""
        from faster_whisper.tokenizer import Tokenizer

        model, multilingual = self._model, self._model.model.is_multilingual
        tokenizers = [
            Tokenizer(model.hf_tokenizer, multilingual, "transcribe", x) for x in languages
        ]
        results = model.model.generate(
            encoded,
            [[*one.sot_sequence, one.no_timestamps] for one in tokenizers],
            beam_size=_BEAMS,
            max_length=min(_MOST_TOKENS, 40 + _TOKENS_PER_SECOND * max(lengths) // RATE),
            return_scores=True,
            return_no_speech_prob=True,
        )
        eot, texts, loops = tokenizers[0].eot, [], []
        for result in results:
            tokens = [token for token in result.sequences_ids[0] if token < eot]
            text = tokenizers[0].decode(tokens).encode()
            loops.append(len(text) > _REPETITIVE * len(zlib.compress(text)))
            is_silent = result.no_speech_prob > _NO_SPEECH and result.scores[0] < _UNLIKELY
            texts.append([] if is_silent or loops[-1] else tokens)
        frames, aligned = [length // _HOP for length in lengths], {}
        for language, tokenizer in dict(zip(languages, tokenizers, strict=True)).items():
            own = [text or [eot] for text in texts]  # the aligner takes no empty text
            aligned[language] = model.find_alignment(tokenizer, own, encoded, frames)
        return [
            None if loops[k] else _words(aligned[language][k] if texts[k] else [])
            for k, language in enumerate(languages)
        ]


def _words(aligned: Sequence[dict[str, Any]]) -> list[Word]:
    """Punctuation, and what follows a hyphen, come as words of their own, and are joined."""
    words: list[Word] = []
    opening = ""
    for one in aligned:
        text, has_letters = one["word"].strip(), bool(re.search(r"\w", one["word"]))
        is_attached = not one["word"].startswith(" ") and not (has_letters and text[0] > "\u0e00")
        if words and is_attached and not opening:
            last = words[-1]
            end = float(one["end"]) if has_letters else last.end
            words[-1] = replace(last, word=last.word + text, end=end)
        elif has_letters:
            times = float(one["start"]), float(one["end"])
            probability = round(float(one["probability"]), 3)
            attached = not (opening or one["word"].startswith(" "))
            words.append(Word(opening + text, *times, probability, attached))
            opening = ""
        elif text != "-":  # a dash stands for another speaker
            opening += text
    return words


@lru_cache(1)
def load_whisper(name: str, threads: int) -> Whisper:
    """A worker keeps its model from one recording to the next."""
    return Whisper(name, threads)
