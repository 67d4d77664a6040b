"""Runs Whisper on batches of windows, through faster-whisper. Each window is encoded once."""

import json
import zlib
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.errors import UsageError, is_out_of_memory
from bss_cli.words.joining import joined_words
from bss_cli.words.models import model_folder
from bss_cli.words.transcript import Word
from bss_cli.words.windows import RATE

_BEAMS = 5
_WINDOW_SAMPLES, _HOP, _ENCODED_RATE = 30 * RATE, 160, 50
_TOKENS_PER_SECOND, _MOST_TOKENS = 25, 224
"""Limits on the number of decoded tokens. The limit per second leaves room for token-heavy
languages (Hindi needs about 15). The total is Whisper's own maximum for one window."""
_NO_SPEECH, _UNLIKELY, _REPETITIVE = 0.6, -1.0, 2.4
"""Whisper's standard thresholds for the no-speech probability, the mean log-probability of the
tokens, and the text's compression ratio (Radford and others, "Robust speech recognition via
large-scale weak supervision", 2022, section 4.5)."""
_MOST_VOCABULARY_TOKENS = 220


class Decoded(NamedTuple):
    """The result of decoding one window."""

    words: list[Word]  # timed from the start of the window
    is_cut_off: bool = False  # whether decoding stopped early, at the token limit
    is_repetitive: bool = False  # repetitive text often means that the decoder was stuck in a loop


class Whisper:
    """A loaded Whisper model, which is checked by a short test run."""

    def __init__(self, name: str, threads: int) -> None:
        self._name, self._folder = name, model_folder(name)
        from faster_whisper import WhisperModel
        from faster_whisper.feature_extractor import FeatureExtractor

        try:
            model = WhisperModel(str(self._folder), "cpu", compute_type="int8", cpu_threads=threads)
            # Take the number of mel bands from the model itself. Fine-tuned models often lack the
            # configuration file from which faster-whisper reads it.
            self._model, self._features = model, FeatureExtractor(model.model.n_mels)
            self._check()
        except Exception as error:
            if is_out_of_memory(error):
                raise
            raise UsageError(
                f"--model {name}: it cannot be loaded ({error}). Replace or delete {self._folder}."
            ) from None

    def _check(self) -> None:
        """Run each step on a second of silence, so that a broken model fails before separation."""
        config = json.loads((self._folder / "config.json").read_bytes())
        self._detects = bool(config.get("lang_ids"))
        encoded = self._model.encode(self._features(np.zeros(RATE, np.float32), 0))
        tokenizer = self._tokenizer("en")
        self._model.model.generate(encoded, [tokenizer.sot_sequence], max_length=8)
        self._model.find_alignment(tokenizer, [tokenizer.encode(" one")], encoded, [RATE // _HOP])

    def language_code(self, language: str | None) -> str | None:
        """Return the language to use, or None to detect it. Raise if the model cannot do so.

        If no `language` is given, a monolingual model uses its own.
        """
        known: list[str] = self._model.supported_languages
        if len(known) > 1:  # keep only the languages that this model has a token for
            known = [code for code in known if self._model.hf_tokenizer.token_to_id(f"<|{code}|>")]
        if language is None and len(known) > 1 and not self._detects:
            raise UsageError(
                f"--model {self._name}: it cannot detect languages, because {self._folder}/"
                "config.json has no lang_ids. Add --language, or delete that folder."
            )
        if language is None:
            return known[0] if len(known) == 1 else None
        if language not in known:
            raise UsageError(
                f"--language {language}: {self._name} does not know it. Choose another model, or "
                f"give one of {', '.join(sorted(known))}."
            )
        return language

    def check_vocabulary(self, terms: Sequence[str]) -> None:
        """Raise UsageError if the vocabulary is too long for Whisper's prompt."""
        if len(self._tokenizer("en").encode(_prompt(terms))) > _MOST_VOCABULARY_TOKENS:
            raise UsageError(
                f"--vocabulary: its {len(terms)} terms are too long for Whisper, which takes about "
                "50. Keep the ones that it misspells."
            )

    def speech_in(self, signal: Array) -> Array:
        """The spans (span, 2), in seconds, that faster-whisper's detector takes for speech."""
        from faster_whisper.vad import get_speech_timestamps

        found = get_speech_timestamps(signal, min_silence_duration_ms=300, speech_pad_ms=0)
        return np.reshape([(one["start"], one["end"]) for one in found], (-1, 2)) / RATE

    def encode(self, signals: Sequence[Array]) -> Array:
        """The encoder's output (window, step, feature) for signals of up to 30 s."""
        padded = (np.pad(one, (0, _WINDOW_SAMPLES - len(one))) for one in signals)
        return np.array(self._model.encode(np.stack([self._features(x, 0) for x in padded])))

    def languages(self, encoded: Array, start: float, end: float) -> dict[str, float]:
        """Return the probability of each language between `start` and `end` seconds of a window.

        `encoded` is the encoder's output for the whole window, shaped (time step, feature). It is
        sliced, which avoids encoding the excerpt separately.
        """
        steps = encoded[None, int(start * _ENCODED_RATE) : int(end * _ENCODED_RATE) + 1]
        (found,) = self._model.model.detect_language(_stored(steps))
        return {token[2:-2]: probability for token, probability in found}

    def words(
        self, encoded: Array, languages: Sequence[str], lengths: Sequence[int], terms: Sequence[str]
    ) -> list[Decoded]:
        """Transcribe a batch of `encoded` windows, whose audio has the given `lengths` in samples.

        `terms` are names and other words that Whisper is prompted to spell as given.
        """
        model, tokenizers = self._model, list(map(self._tokenizer, languages))
        most = min(_MOST_TOKENS, 20 + _TOKENS_PER_SECOND * max(lengths) // RATE)
        prompts = [""] * len(tokenizers)
        if terms:
            # A prompt lowers the general accuracy. A quick greedy pass therefore finds the windows
            # that contain a vocabulary term, and only those are decoded with the prompt.
            drafts = self._generate(encoded, tokenizers, _prompt(terms), most, 1)
            texts = [tokenizers[0].decode(one.sequences_ids[0]).casefold() for one in drafts]
            parts = " ".join(terms).casefold().split()
            prompts = [_prompt(terms) * any(part in text for part in parts) for text in texts]
        results: dict[int, Any] = {}
        for prompt in set(prompts):  # the prompts of one batch must be equally long
            own = [k for k, one in enumerate(prompts) if one == prompt]
            some = self._generate(encoded[own], [tokenizers[k] for k in own], prompt, most, _BEAMS)
            results.update(zip(own, some, strict=True))
        decoded = []
        for k, tokenizer in enumerate(tokenizers):
            result = results[k]
            tokens = [token for token in result.sequences_ids[0] if token < tokenizer.eot]
            if not tokens or (result.no_speech_prob > _NO_SPEECH and result.scores[0] < _UNLIKELY):
                decoded.append(Decoded([]))
                continue
            window, frames = _stored(encoded[k : k + 1]), [lengths[k] // _HOP]
            words = joined_words(model.find_alignment(tokenizer, [tokens], window, frames)[0])
            is_cut_off = len(result.sequences_ids[0]) >= most - 1
            decoded.append(Decoded(words, is_cut_off, is_repetitive(tokenizer.decode(tokens))))
        return decoded

    def _generate(
        self, encoded: Array, tokenizers: Sequence[Any], prompt: str, tokens: int, beams: int
    ) -> list[Any]:
        from faster_whisper.transcribe import get_suppressed_tokens

        results: list[Any] = self._model.model.generate(
            _stored(encoded),
            [self._model.get_prompt(one, [], True, hotwords=prompt) for one in tokenizers],
            beam_size=beams,
            max_length=2 * tokens,  # CTranslate2 reserves half of this length for the prompt
            suppress_tokens=get_suppressed_tokens(tokenizers[0], [-1]),
            return_scores=True,
            return_no_speech_prob=True,
        )
        return results

    def _tokenizer(self, language: str) -> Any:
        from faster_whisper.tokenizer import Tokenizer

        model = self._model
        return Tokenizer(model.hf_tokenizer, model.model.is_multilingual, "transcribe", language)


def is_repetitive(text: str) -> bool:
    """Apply Whisper's compression-ratio test for repetition, using one byte per character.

    In UTF-8, ordinary Tamil compresses so well that it would always count as repetitive.
    """
    data = bytes(ord(character) % 256 for character in text)
    return len(data) > _REPETITIVE * len(zlib.compress(data))


def _prompt(terms: Sequence[str]) -> str:
    """Format the terms as a sentence, because Whisper imitates the style of its prompt."""
    return f"{', '.join(terms)}." if terms else ""


def _stored(encoded: Array) -> Any:
    from ctranslate2 import StorageView

    return StorageView.from_array(np.ascontiguousarray(encoded))


@lru_cache(1)
def load_whisper(name: str, threads: int) -> Whisper:
    """Load a model, cached so that a worker process reuses it for the next recording."""
    return Whisper(name, threads)
