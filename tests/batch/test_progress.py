"""Progress is one share of the whole job."""

from pathlib import Path

import numpy as np
import pytest

from bss_cli import load_recipe
from bss_cli.batch.job import Job, Options
from bss_cli.batch.work import run_job
from bss_cli.cli.progress import time_left
from tests.synthetic import conversation, mixed


@pytest.mark.parametrize("recipe", ["adaptive", "auto", "bleed"])
def test_the_share_rises_from_nothing_to_nearly_all(bss, recipe):
    path = bss.write("mix.wav", np.tile(mixed(conversation(microphones=3, close=True)), (4, 1)))
    shares, options = [], Options(load_recipe(recipe).as_given(), exports=("mix",))
    assert run_job(Job((path,), Path("out"), (), options), shares.append).status == "done"
    assert shares == sorted(shares)
    assert shares[0] < 0.05 and 0.95 < shares[-1] <= 1
    assert np.diff(shares).max() < 0.35


def test_the_time_left_follows_the_pace_once_that_is_known():
    assert [time_left(0.01, 60), time_left(0.5, 1)] == ["", ""]
    assert [time_left(0.25, 60), time_left(0.8, 60)] == ["about 3 min left", "about 15 s left"]
