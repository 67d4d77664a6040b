"""What the settings of every stage have in common."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Generic, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from bss_cli import limits

Input = TypeVar("Input")
Output = TypeVar("Output")


def _not_a_switch(value: object) -> object:
    # YAML reads `yes` and `on` as true, which pydantic would take for 1.
    if isinstance(value, bool):
        raise ValueError(f"expected a number, not {str(value).lower()}")
    return value


Count = Annotated[int, BeforeValidator(_not_a_switch)]
Number = Annotated[float, BeforeValidator(_not_a_switch)]
Iterations = Annotated[int, Field(ge=1, le=limits.ITERATIONS), BeforeValidator(_not_a_switch)]


class Section(BaseModel):
    """A part of a recipe. The descriptions of its fields are the recipe reference."""

    # Validators are built on first use: a run pays only for the methods that it names.
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class MethodSettings(Section):
    """The settings of one method, which `method` names."""

    method: str


@dataclass(frozen=True)
class Method(Generic[Input, Output]):
    """An entry in a stage's registry."""

    settings: type[MethodSettings]
    run: Callable[[Input, Any], Output]
    needs_array: bool = False
    needs_images: bool = False
    holds_moments: bool = False
    """Its memory grows with the square of the number of sources, so it learns from less audio."""


def registry(*methods: Method[Input, Output]) -> dict[str, Method[Input, Output]]:
    """The methods by the names that their settings give them."""
    return {method.settings.model_fields["method"].default: method for method in methods}
