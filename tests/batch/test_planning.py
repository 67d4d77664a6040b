import csv
from pathlib import Path

import numpy as np
import pytest

from tests import synthetic

MIX = synthetic.mixed(synthetic.images(seconds=2))
QUICK = ("-c", "gl1")


def summary(out="separated"):
    with Path(out, "summary.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_a_bad_file_fails_alone_and_every_input_gets_a_row(bss):
    for name in ("=cmd.wav", "good.wav", ".hidden.wav", "._good.wav", "sub/deep.wav"):
        bss.write(name, MIX)
    Path("broken.wav").write_text("no audio")
    Path("notes.txt").write_text("no input")
    result = bss("separate", ".", *QUICK, status=1)
    assert "2 done, 0 skipped, 1 failed" in result.stdout
    rows = [(row["input"], row["status"]) for row in summary()]
    assert rows == [("'=cmd.wav", "done"), ("broken.wav", "failed"), ("good.wav", "done")]
    assert "not audio" in summary()[1]["error"]


def test_glob_keeps_subfolders_and_never_takes_results_as_inputs(bss):
    for scene in ("a", "b"):
        bss.scene(f"set/{scene}", synthetic.images(seconds=2))
    bss.write("set/.trash/mix.wav", MIX)
    options = ["--glob", "*/mix.wav", "--refs", "{dir}/refs", "-o", "set/out"]
    results = bss.json("separate", "set", *QUICK, *options)
    assert sorted(result["folder"] for result in results) == ["set/out/a/mix", "set/out/b/mix"]
    assert all(result["sir"]["mean_improvement_db"] > 3 for result in results)

    bss.write("card/take.wav", MIX)
    for out in ("card/first", "card/second", "card/second"):
        assert len(bss.json("separate", "card", "--glob", "**/*.wav", "-o", out, *QUICK)) == 1


@pytest.mark.parametrize(
    ("names", "arguments"),
    [
        (["a.wav", "a.aiff"], ["."]),
        (["x/a.wav", "y/a.wav"], ["x", "y"]),
        (["a.wav", "a/b.wav"], [".", "--glob", "**/*.wav"]),
    ],
)
def test_inputs_that_would_share_a_folder_are_refused_before_any_work(bss, names, arguments):
    for name in names:
        bss.write(name, MIX)
    message = bss("separate", *arguments, status=2).stderr
    assert all(name in message for name in names)
    assert not Path("separated").exists()


def test_the_samples_are_the_same_for_any_number_of_jobs(bss):
    for seed in range(3):
        bss.write(f"in/{seed}.wav", synthetic.mixed(synthetic.images(seconds=2, seed=seed)))
    for jobs in (1, 3):
        bss("separate", "in", "-j", jobs, "-o", jobs)
    bss("separate", "in/1.wav", "-j", 2, "-o", 2)
    for name in range(3):
        np.testing.assert_array_equal(bss.sources(f"1/{name}"), bss.sources(f"3/{name}"))
    np.testing.assert_array_equal(bss.sources("1/1"), bss.sources("2/1"))


def statuses(bss, *options, status=0):
    return [result["status"] for result in bss.json("separate", "mix.wav", *options, status=status)]


def test_a_rerun_skips_what_is_done_and_completes_what_is_not(bss):
    bss.scene(parts=synthetic.images(seconds=2))
    assert statuses(bss, *QUICK) + statuses(bss, "-c", "gl1.yaml") == ["done", "skipped"]
    Path("separated/mix/source2.wav").unlink()
    assert statuses(bss, *QUICK) == ["done"]
    assert statuses(bss, *QUICK, "--refs", "refs") + statuses(bss, *QUICK) == ["done", "skipped"]


@pytest.mark.parametrize("change", ["recipe", "input", "format", "edit"])
def test_a_different_result_needs_overwrite(bss, change):
    bss.write("mix.wav", MIX)
    bss("separate", "mix.wav", *QUICK)
    options = {"recipe": ["-c", "gl3"], "format": [*QUICK, "--format", "pcm16"]}.get(change, QUICK)
    if change == "input":
        bss.write("mix.wav", MIX[::-1])
    elif change == "edit":
        bss.write("separated/mix/source1.wav", MIX[:100, 0])
    before = {path: path.read_bytes() for path in Path("separated/mix").iterdir()}
    # Another recording of the same name must not be advised to replace the first one.
    error = bss("separate", "mix.wav", *options, status=1).stderr
    assert ("--overwrite" in error, "another recording" in error) == (
        change != "input",
        change == "input",
    )
    assert before == {path: path.read_bytes() for path in Path("separated/mix").iterdir()}
    assert statuses(bss, *options, "--overwrite") == ["done"]


@pytest.mark.parametrize("report_lost", [False, True])
def test_overwrite_removes_our_files_and_no_others(bss, report_lost):
    bss.write("mix.wav", synthetic.mixed(synthetic.images(3, seconds=2)))
    bss("separate", "mix.wav", *QUICK)
    mine = [bss.write(f"separated/mix/{name}", MIX) for name in ("source9.wav", "edits/a.wav")]
    if report_lost:
        Path("separated/mix/report.json").write_text("{")
    bss("separate", "mix.wav", *QUICK, "-n", 2, "--overwrite")
    assert all(path.exists() for path in mine)
    assert not Path("separated/mix/source3.wav").exists()
    assert [path.name for path in Path("separated").iterdir()] == ["mix"]


@pytest.mark.parametrize(("name", "status"), [("mix/source1.wav", 1), ("summary.csv", 2)])
def test_a_users_file_under_one_of_our_names_is_never_replaced(bss, name, status):
    bss.write("in/mix.wav", MIX)
    path = Path("separated", name)
    path.parent.mkdir(parents=True)
    path.write_text("mine")
    result = bss("separate", "in", *QUICK, "--overwrite", status=status)
    assert "not written by bss" in result.stderr
    assert path.read_text() == "mine"
