"""What the settings of every stage have in common."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from bss_cli.core import limits


def not_a_switch(value: object) -> object:
    """Refuse true and false: YAML reads `yes` and `on` so, and pydantic would take them for 1."""
    if isinstance(value, bool):
        raise ValueError(f"expected a number, not {str(value).lower()}")
    return value


Count = Annotated[int, BeforeValidator(not_a_switch)]
Number = Annotated[float, BeforeValidator(not_a_switch)]
Iterations = Annotated[int, Field(ge=1, le=limits.ITERATIONS), BeforeValidator(not_a_switch)]


class Section(BaseModel):
    """A part of a recipe. The descriptions of its fields are the recipe reference."""

    # Validators are built on first use: a run pays only for the methods that it names.
    # Defaults are validated too, so that a number has one type whether or not a recipe gives it.
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True, validate_default=True
    )


class MethodSettings(Section):
    """The settings of one method, which `method` names."""

    method: str


@dataclass(frozen=True)
class Method:
    """An entry in a stage's registry. Each stage adds the functions that its methods have."""

    settings: type[MethodSettings]
