"""The plan: which engine separates a recording, and with what settings."""

from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

Engine: TypeAlias = Literal[
    "fixed", "conversation", "at_once", "line", "bleed", "microphones", "cacgmm", "fastmnmf"
]


@dataclass(frozen=True)
class Plan:
    """How to separate one recording."""

    route: str  # the name of the rule that applied
    engine: Engine
    reason: str
    settings: dict[str, Any]  # `fitting.py` passes these to the engine
    evidence: dict[str, Any] = field(default_factory=dict)  # measurements shown in the report
    has_close_microphones: bool | None = None  # known for conversations only


@dataclass(frozen=True)
class Choice:
    """The plan that was finally used for one room's channels, and the measurements behind it."""

    channels: list[int]
    plan: Plan
    facts: dict[str, Any]
