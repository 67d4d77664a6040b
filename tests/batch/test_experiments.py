"""`bss compare` on a data set: its conditions, its statistics and its files."""

import csv
import html
import re
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from distributed import LocalCluster
from mir_eval.separation import bss_eval_sources
from scipy import stats

from bss_cli.evaluation.means import holm_corrected
from bss_cli.experiment import runs
from bss_cli.experiment.conditions import conditions_of
from bss_cli.experiment.tables import as_latex, as_markdown
from bss_cli.layout import reuse
from tests import synthetic

VARIED = "--vary", "stft.frame_ms=32,128"


def two_scenes(bss):
    for seed in 1, 2:
        bss.scene(f"data/{seed}", synthetic.images(seconds=2, seed=seed))
    return "data", "--glob", "*/mix.wav", "--refs", "{dir}/refs", "-c", "gl1"


def sdr_gain_by_mir_eval(bss, scene, result):
    truth = np.array([bss.read(f"{scene}/refs/image{k}.wav")[:, 0] for k in (1, 2)])
    mixture = np.tile(bss.read(f"{scene}/mix.wav")[:, 0], (2, 1))
    after, before = (bss_eval_sources(truth, x)[0] for x in (bss.sources(result).T, mixture))
    return np.mean(after - before)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_two_commands_give_the_figures_of_mir_eval_and_scipy(bss):
    synthetic.write_talkers(bss, "speech", 3, seconds=3)
    bss("mix", "speech", "--count", 4, "--rt60", "0.15:0.2", "-o", "set")
    command = "compare", "--manifest", "set/manifest.csv", "-c", "gl1", "-c", "auxiva", *VARIED
    (printed,) = bss.json(*command, "--table", "scores.csv", "--html")
    best, *others = results = printed["results"]
    gains = {}
    for one in results:
        folder = one["name"].replace(" ", "_")
        scenes = [f"scene00{k}" for k in range(1, 5)]
        own = [sdr_gain_by_mir_eval(bss, f"set/{x}", f"compared/{x}/{folder}") for x in scenes]
        gains[one["name"]], interval = own, stats.ttest_1samp(own, 0).confidence_interval()
        assert one["mean_db"] == pytest.approx(np.mean(own), abs=0.02)
        assert one["mean_interval_db"] == pytest.approx(list(interval), abs=0.05)
        assert one["run_seconds"] > 0
    assert best["name"] == max(gains, key=lambda name: np.mean(gains[name])) and len(others) == 3
    tests = [stats.ttest_rel(gains[one["name"]], gains[best["name"]]) for one in others]
    corrected = holm_corrected([test.pvalue for test in tests])
    for one, test, p in zip(others, tests, corrected, strict=True):
        interval = list(test.confidence_interval())
        assert one["difference_interval_db"] == pytest.approx(interval, abs=0.05)
        assert one["p_value"] == pytest.approx(p, rel=0.05)

    rows = list(csv.DictReader(Path("scores.csv").read_text("utf-8-sig").splitlines()))
    assert len(rows) == 4 * 4 * 2
    assert {"recipe", "stft.frame_ms", "run_seconds", "rt60", "sdr_db", "stoi"} <= set(rows[0])
    page = html.unescape(Path("compared/index.html").read_text("utf-8"))
    assert page.count("<img") == 1 and "scene004" in page
    assert re.search(
        rf"\\midrule\n{best['recipe']} stft.frame\\_ms.* & {best['mean_db']:.2f}", page
    )

    assert "0 done, 16 skipped" in bss(*command).stdout
    means = bss("eval", "compared", "--refs", "{dir}/refs").stdout
    assert "16 scored" in means and "of 4 recordings" in means


def test_holms_correction_on_a_worked_example():
    assert holm_corrected([0.01, 0.04, 0.03, 0.005]) == pytest.approx([0.03, 0.06, 0.06, 0.02])


def test_conditions_share_their_preprocessing_and_equal_a_run_of_their_own(bss, monkeypatch):
    monkeypatch.setattr(runs, "run_all", lambda tasks, *_: ((k, x()) for k, x in enumerate(tasks)))
    with patch.object(reuse, "prepare", wraps=reuse.prepare) as prepare:
        bss("compare", *two_scenes(bss), *VARIED)
    assert prepare.call_count == 2
    bss("separate", "data/2/mix.wav", "-c", "gl1", "--set", "stft.frame_ms=128")
    assert np.array_equal(bss.sources("compared/2/mix/gl1_stft.frame_ms=128"), bss.sources())


def test_a_cluster_gives_the_same_figures(bss):
    command = "compare", *two_scenes(bss), *VARIED
    with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster:
        (theirs,) = bss.json(*command, "-o", "far", "--scheduler", cluster.scheduler_address)
    (ours,) = bss.json(*command)
    assert [x["mean_db"] for x in theirs["results"]] == [x["mean_db"] for x in ours["results"]]


def test_a_recording_on_which_a_condition_fails_is_in_no_mean(bss):
    command = "compare", *two_scenes(bss), "--vary", "stft.frame_ms=128,2048"
    bss.scene("data/3", synthetic.images(seconds=8))
    (printed,) = bss.json(*command, status=1)
    assert [one["recordings"] for one in printed["results"]] == [1, 1]
    assert sorted(len(one["errors"]) for one in printed["results"]) == [0, 2]


@pytest.mark.parametrize(
    ("varied", "words"),
    [
        ("stft.frame_ms", "write it like"),
        ("stft.frame_ms=128,-1", "frame_ms"),
        ("ica=ilrma", "two"),
    ],
)
def test_a_bad_condition_is_refused_before_any_work(bss, varied, words):
    assert words in bss("compare", *two_scenes(bss), "--vary", varied, status=2).stderr
    assert not Path("compared").exists()


def test_a_varied_value_may_be_a_list_or_a_mapping():
    found = conditions_of(["gl1"], ["ica={method: ilrma, bases: 4}, auxiva"])
    assert [one.values["ica"] for one in found] == ["{method: ilrma, bases: 4}", "auxiva"]


def test_names_stay_text_in_latex_and_markdown():
    rows = [{"condition": r"a_b|\input{x} 5%", "p": "<0.001"}]
    assert r"a\_b$|$\textbackslash{}input\{x\} 5\% & $<$0.001 \\" in as_latex(rows)
    assert r"| a\_b\|\\input{x} 5% | \<0.001 |" in as_markdown(rows)
