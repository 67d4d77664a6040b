"""Lets several recipes that run on one recording share its inspection and its repairs."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from bss_cli.core.dsp.blocks import Recording
from bss_cli.layout.prepare import prepare
from bss_cli.layout.prepared import Prepared
from bss_cli.recipe.model import ICA_KEYS
from bss_cli.recipe.request import Request

_known: ContextVar[dict[str, Prepared] | None] = ContextVar("prepared", default=None)


@contextmanager
def reusing() -> Iterator[None]:
    """Cache the results of `prepare_once` inside a `with` block.

    All calls in the block must use the same recording and options, apart from the recipe.
    """
    token = _known.set({})
    try:
        yield
    finally:
        _known.reset(token)


def prepare_once(recording: Recording, request: Request) -> Prepared:
    """Call `prepare`, unless a recipe that differs only in its ICA stages has done so already."""
    if (known := _known.get()) is None:
        return prepare(recording, request)
    key = f"{request.count} {request.recipe.model_dump_json(exclude=set(ICA_KEYS))}"
    if key not in known:
        known[key] = prepare(recording, request)
    return known[key]
