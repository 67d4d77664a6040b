"""A result's model.npz: it gives the result again, and nothing is learned twice."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

from bss_cli import evaluate, separate
from bss_cli.scoring import stored_model
from tests.synthetic import conversation, mixed

PLAN = ((0, 0.5, 4), (1, 4.5, 8), (2, 8.5, 12), (0, 11, 15))
EVAL = ("eval", "separated/mix", "--refs", "refs")
MODEL = Path("separated/mix/model.npz")


@pytest.fixture
def no_learning(monkeypatch):
    monkeypatch.setattr(stored_model, "run_pipeline", None)


def separated(bss, recipe="adaptive", *options):
    bss.scene(parts=conversation(PLAN, microphones=3, close=True))
    return bss.json("separate", "mix.wav", "-c", recipe, "--refs", "refs", *options)[0]


@pytest.mark.parametrize("recipe", ["adaptive", "bleed", "cacgmm", "fastmnmf"])
def test_eval_takes_each_engine_from_the_stored_model(bss, no_learning, recipe):
    report = separated(bss, recipe, "--set", "spatial.iterations=3")
    assert len(report["sir"]["output_db"]) == 3
    assert bss.json(*EVAL)[0]["sir"] == report["sir"]
    with np.load(MODEL, allow_pickle=False) as archive:
        assert {archive[name].dtype.kind for name in archive} <= set("biufc")


def test_a_revised_copy_has_the_model_of_its_own_sources(bss, no_learning):
    report = separated(bss, "adaptive", "--set", "reference_microphone=1")
    bss("revise", "separated/mix", "--merge", "1,3", "-o", "merged")
    parts = conversation(PLAN, microphones=3, close=True)
    first, second, third = parts[np.argsort(report["estimate_for_reference"])]
    bss.scene("two", [first + third, second])
    (scores,) = bss.json("eval", "merged", "--refs", "two/refs")
    assert scores["estimate_for_reference"] == [1, 2]
    assert min(scores["sir"]["output_db"]) > 15


def test_a_result_without_a_model_is_learned_again_and_can_be_revised(bss):
    report = separated(bss)
    MODEL.unlink()
    assert bss.json(*EVAL)[0]["sir"] == report["sir"]
    assert "model.npz" not in bss.json("revise", "separated/mix", "--name", "1=Anna")[0]["files"]


def spoil(old, new):
    with np.load(MODEL) as archive:
        arrays = dict(archive)
    text = arrays["bss_model"].tobytes()
    assert old in text
    np.savez(MODEL, **arrays | {"bss_model": np.frombuffer(text.replace(old, new), np.uint8)})


def test_a_damaged_or_foreign_model_is_refused_with_its_cause(bss):
    separated(bss)
    bss("separate", "mix.wav", "-c", "cacgmm", "--set", "spatial.iterations=1", "-o", "other")
    whole, half = MODEL.read_bytes(), MODEL.stat().st_size // 2
    faults = [
        (lambda: MODEL.write_bytes(b""), "damaged"),
        (lambda: MODEL.write_bytes(whole[:half]), "damaged"),
        (lambda: MODEL.write_bytes(whole[:half] + b"\xff" * 8 + whole[half + 8 :]), "damaged"),
        (lambda: MODEL.write_bytes(pickle.dumps({})), "damaged"),
        (lambda: np.savez(MODEL, weights=np.ones(3)), "no model of bss"),
        (lambda: spoil(b'"updates"', b'"other"'), "damaged"),
        (lambda: spoil(b'"conversation"', b'"unknown"'), "damaged"),
        (lambda: spoil(b'"version": 2', b'"version": 99'), "newer bss"),
        (lambda: shutil.copy("other/mix/model.npz", MODEL), "another recording or recipe"),
    ]
    for fault, cause in faults:
        MODEL.write_bytes(whole)
        fault()
        for command in EVAL, ("revise", "separated/mix", "--name", "1=Anna"):
            error = bss(*command, status=1).stderr
            assert str(MODEL) in error and cause in error


def test_our_model_is_replaced_even_if_the_report_is_lost(bss):
    separated(bss, "cacgmm", "--set", "spatial.iterations=1")
    Path("separated/mix/report.json").unlink()
    assert "model.npz" in separated(bss, "bleed", "--overwrite")["files"]


@pytest.mark.parametrize("recipe", ["gl1", "adaptive", "bleed"])
def test_a_separation_pickles(recipe):
    parts = conversation(PLAN, microphones=3, close=True)
    result = separate(mixed(parts) + 0.1, 8000, recipe)  # the offset makes it a mended recording
    copy = pickle.loads(pickle.dumps(result))
    np.testing.assert_array_equal(copy.sources, result.sources)
    assert (copy.turns, copy.plan, copy.recipe) == (result.turns, result.plan, result.recipe)
    assert evaluate(copy, parts, 8000)["sir"] == evaluate(result, parts, 8000)["sir"]
