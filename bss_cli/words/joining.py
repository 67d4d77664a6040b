"""Joins Whisper's time-aligned text fragments into words, preserving the original spacing."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from bss_cli.words.transcript import UNSPACED, Word

_OPENING_MARKS = "¿¡'\"$£€#"
_LEADING_VOWELS, _FOLLOWING_VOWELS = "เแโใไເແໂໃໄ", "ะาำๅๆະາຳໆー々"
"""Letters of Thai, Lao and Japanese next to which a word must not be split: never after one of
`_LEADING_VOWELS`, and never before one of `_FOLLOWING_VOWELS`."""


def joined_words(pieces: Sequence[Mapping[str, Any]]) -> list[Word]:
    """Join faster-whisper's timed text fragments (`pieces`) into words.

    Punctuation is attached to its word, so a word may contain a space, as in the French "vous ?".
    """
    words: list[Word] = []
    opening = ""  # leading punctuation and spaces, to be prefixed to the next word
    has_spaces = not any(re.search(UNSPACED, piece["word"]) for piece in pieces)
    for number, piece in enumerate(pieces):
        text, has_letters = piece["word"], any(map(_is_letter, piece["word"]))
        if not (has_letters or opening) and words:
            following = pieces[number + 1]["word"] if number + 1 < len(pieces) else ""
            if not _opens(text, words[-1].word, following):
                words[-1] = replace(words[-1], word=words[-1].word + text)
                continue
        if not has_letters:
            opening += text
        elif words and not opening and _continues(words[-1].word, text):
            words[-1] = replace(words[-1], word=words[-1].word + text, end=float(piece["end"]))
        else:
            text, opening = opening + text, ""
            times, probability = (float(piece["start"]), float(piece["end"])), piece["probability"]
            is_spaced = text[0] == " " or (words[-1].word[-1] == " " if words else has_spaces)
            words.append(Word(text, *times, round(float(probability), 3), not is_spaced))
    if words:
        words[-1] = replace(words[-1], word=words[-1].word + opening)
        # A dash at the start stands for a change of speaker, which the turns already show.
        words[0] = replace(words[0], word=words[0].word.removeprefix(" - "))
    return [replace(word, word=word.word.strip(" ")) for word in words]


def _is_letter(character: str) -> bool:
    return unicodedata.category(character)[0] in "LMN"


def _opens(mark: str, before: str, following: str) -> bool:
    """Whether a mark belongs to the next word, as an opening quote or a minus sign does."""
    if not (own := mark.strip()) or not following:
        return False
    if mark[0] == " " and following[0] != " ":
        return any(map(_is_letter, following)) or own[0] in _OPENING_MARKS
    return unicodedata.category(own[0]) == "Ps" or (own[0] == "«" and "»" not in before[-1:])


def _continues(word: str, text: str) -> bool:
    """Whether the fragment `text` continues `word`.

    In scripts that are written without spaces, most fragments start a new word.
    """
    if " " in (word[-1], text[0]):
        return False
    is_bound = unicodedata.category(text[0])[0] == "M" or text[0] in _FOLLOWING_VOWELS
    return is_bound or word[-1] in _LEADING_VOWELS or not re.search(UNSPACED, word[-1] + text[0])
