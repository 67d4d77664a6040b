"""What the settings of every stage have in common."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from bss_cli.core import limits


def not_a_switch(value: object) -> object:
    """Reject booleans. YAML parses `yes` and `on` as true, which Pydantic would accept as 1."""
    if isinstance(value, bool):
        raise ValueError(f"expected a number, not {str(value).lower()}")
    return value


Count = Annotated[int, BeforeValidator(not_a_switch)]
Number = Annotated[float, BeforeValidator(not_a_switch)]
Iterations = Annotated[int, Field(ge=1, le=limits.ITERATIONS), BeforeValidator(not_a_switch)]


class Section(BaseModel):
    """A section of a recipe. The manual's recipe reference is built from its field descriptions."""

    # `defer_build` builds each validator on first use, so unused methods cost no start-up time.
    # `validate_default` converts defaults like user values, so a float field is always a float.
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True, validate_default=True
    )


class MethodSettings(Section):
    """The settings of one method, which `method` names."""

    method: str


@dataclass(frozen=True)
class Method:
    """The base class for an algorithm that can be chosen for a processing stage.

    Each stage's subclass adds fields for the functions that run the algorithm.
    """

    settings: type[MethodSettings]
