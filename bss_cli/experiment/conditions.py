"""An experiment's conditions: every recipe with every combination of the varied keys."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from math import prod

from bss_cli.batch.comparing import distinct, labels
from bss_cli.errors import UsageError

_MOST_CONDITIONS, _LONGEST_NAME = 1000, 120


@dataclass(frozen=True)
class Condition:
    """A recipe and a value for each varied key."""

    config: str  # the recipe's name or path, as the user gave it
    recipe: str  # the recipe's short name
    values: dict[str, str]
    folder: str  # the name of the condition's subfolder in each recording's output folder

    @property
    def overrides(self) -> list[str]:
        """The values in the form that `--set` takes."""
        return [f"{key}={value}" for key, value in self.values.items()]

    @property
    def name(self) -> str:
        """The condition's name in tables."""
        return " ".join([self.recipe, *self.overrides])


def conditions_of(configs: Sequence[str], varied: Sequence[str]) -> list[Condition]:
    """Combine each recipe with each combination of the varied values.

    `varied` holds the arguments of `--vary`, like "stft.frame_ms=128,256".
    """
    choices: dict[str, list[str]] = {}
    for text in varied:
        key, _, listed = map(str.strip, text.partition("="))
        if not key or not all(values := _values(listed)):
            raise UsageError(f"--vary {text}: write it like stft.frame_ms=128,256,512.")
        choices[key] = list(dict.fromkeys([*choices.get(key, []), *values]))
    if (count := len(configs) * prod(map(len, choices.values()))) > _MOST_CONDITIONS:
        raise UsageError(
            f"{count} conditions are more than the limit of {_MOST_CONDITIONS}. Vary fewer values."
        )
    if count < 2:
        raise UsageError(
            "compare needs two or more conditions: -c auto -c gl3lo, or --vary KEY=A,B."
        )
    rows = [
        (config, recipe, dict(zip(choices, values, strict=True)))
        for config, recipe in zip(configs, labels(configs), strict=True)
        for values in product(*choices.values())
    ]
    endings = ("".join(f" {key}={x}" for key, x in values.items()) for _, _, values in rows)
    safe = (re.sub(r"[^\w.=+-]+", "_", ending)[:_LONGEST_NAME] for ending in endings)
    folders = distinct([row[1] + ending for row, ending in zip(rows, safe, strict=True)])
    return [Condition(*row, folder) for row, folder in zip(rows, folders, strict=True)]


def _values(listed: str) -> list[str]:
    """Split at the commas that are outside brackets, since a value may be a list or a mapping."""
    values, depth = [""], 0
    for character in listed:
        depth += (character in "[{") - (character in "]}")
        if character == "," and not depth:
            values.append("")
        else:
            values[-1] += character
    return [value.strip() for value in values]
