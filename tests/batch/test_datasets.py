"""A data set in two commands: manifests, and `bss eval` on many results."""

import csv
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from distributed import LocalCluster
from pyannote.core import Annotation, Segment
from pyannote.metrics.diarization import DiarizationErrorRate
from scipy import stats

from bss_cli import Turn
from bss_cli.batch.manifest import read_manifest
from bss_cli.evaluation.diarization import score_turns
from bss_cli.evaluation.means import pooled_mean
from tests import synthetic
from tests.conftest import COMMAND

PLAIN = 'input,name,sources,channels,names\nin/a.wav,007,2,"1,3","Zoë,Ben"\nin/b.wav,,auto,,\n'
SAVED = {
    "semicolons": "input;name;sources;channels;names\nin/a.wav;007;2,0;1,3;Zoë,Ben\nin/b.wav;;auto",
    "tabs": PLAIN.replace(",", "\t").replace("1\t3", "1 3").replace("ë\t", "ë|"),
    "title": "sep=,\nMy input, in a test set\n,,,,\n" + PLAIN.replace("\n", "\n,,,,\n\n"),
    "capitals": PLAIN.replace("input,name,", " Input , NAME,").replace("auto", "Auto"),
    "windows": "\ufeff" + PLAIN.replace("\n", "\r\n").replace("/", "\\"),
}


@pytest.mark.parametrize(
    ("text", "encoding"),
    [*((text, "utf-8") for text in SAVED.values()), (PLAIN, "utf-16"), (PLAIN, "cp1252")],
)
def test_a_manifest_opens_as_spreadsheets_save_it(tmp_path, text, encoding):
    (path := tmp_path / "set.csv").write_bytes(text.encode(encoding))
    first, second = read_manifest(path, pytest.fail)
    assert (first.inputs, first.name) == ((tmp_path / "in/a.wav",), Path("007"))
    assert (first.sources, first.channels, first.names) == (2, (0, 2), ("Zoë", "Ben"))
    assert (second.name, second.sources, second.channels) == (Path("b"), "auto", None)


@pytest.mark.parametrize(
    ("header", "row", "words"),
    [
        ("input,sources", "mix.wav,two", "row 3: sources two"),
        ("input,name", "gone.wav,b", "row 3: there is no gone.wav"),
        ("input,recipe", "other.wav,gl4", "row 3: gl4: no such file or bundled recipe"),
        ("input,channels", "other.wav,1,2", "row 3: it has more cells"),
        ("input,name", "other.wav,../up", "row 3: the name ../up"),
        ("input,name", "other.wav,mix", "row 3: its result folder, mix, is that of row 2"),
        ("input,turns,recipe", "other.wav,mix.wav,auto", "row 3: this recipe has no use for turns"),
        ("input,soruces", "other.wav,2", "Did you mean 'sources'"),
        ("file,sources", "other.wav,2", "it has no header"),
    ],
)
def test_a_bad_row_is_named_before_any_work(bss, header, row, words):
    Path("mix.wav").touch()
    Path("other.wav").touch()
    Path("set.csv").write_text(f"{header}\nmix.wav,\n{row}\n")
    assert words in bss("separate", "--manifest", "set.csv", status=2).stderr
    assert not Path("separated").exists()


def data_set(bss):
    for name, count in ("a", 2), ("b", 3), ("=c", 2):
        bss.scene(f"data/{name}", synthetic.images(count, 3, seconds=2, seed=len(name)))
    Path("data/set.csv").write_text(
        "input,sources,recipe,channels,refs\n"
        'a/mix.wav,,,"1,2",a/refs\nb/mix.wav,3,gl1,,{dir}/refs\n=c/mix.wav,2,,,=c/refs\n'
    )
    return bss.json("separate", "--manifest", "data/set.csv", "-c", "gl3", "-o", "out")


def table(path="scores.csv"):
    return list(csv.DictReader(Path(path).read_text("utf-8").splitlines()))


def test_two_commands_give_a_row_for_each_source_and_means(bss):
    reports = {Path(line["folder"]).parent.name: line for line in data_set(bss)}
    assert [reports[name]["channels_used"] for name in "ab"] == [[1, 2], [1, 2, 3]]
    assert [reports[name]["recipe"]["permutation"]["centroids"] for name in "ab"] == [3, 1]
    shown = bss("eval", "out", "--manifest", "data/set.csv", "--table", "scores.csv").stdout
    assert [row["result"] for row in table()] == ["a/mix"] * 2 + ["b/mix"] * 3 + ["'=c/mix"] * 2
    gains = [x for line in reports.values() for x in line["bss_eval"]["sdr_improvement_db"]]
    assert sorted(float(row["sdr_improvement_db"]) for row in table()) == sorted(gains)
    (line,) = (line for line in shown.splitlines() if line.startswith("SDR gain"))
    assert line.split()[3] == f"{np.mean(gains):.2f}"

    options = {"n_workers": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster:
        arguments = "--refs", "data", "--scheduler", cluster.scheduler_address
        bss("eval", "out", *arguments, "--table", "dask.csv")
    assert sorted(row["sdr_db"] for row in table("dask.csv")) == sorted(
        x["sdr_db"] for x in table()
    )
    refusal = bss("eval", "out", "--table", "data/set.csv", status=2).stderr
    assert "was not written by bss" in refusal

    shutil.rmtree("out/a")
    Path("out/b/mix/source2.wav").write_bytes(b"broken")
    result = bss("eval", "out", "--manifest", "data/set.csv", "--table", "scores.csv", status=1)
    assert "a/mix: its result is missing" in result.stderr
    assert "source2.wav: not audio" in result.stderr
    assert [row["result"] for row in table()] == ["'=c/mix"] * 2


def test_another_tools_files_are_scored_in_folders_or_by_a_pattern(bss):
    for name, noise in ("a", 0.1), ("b", 0.01):
        bss.scene(f"data/{name}")
        for k, own in enumerate(synthetic.images()[..., 0]):
            estimate = own + noise * own.std() * np.random.default_rng(k).standard_normal(len(own))
            bss.write(f"theirs/{name}/{k}.wav", estimate)
            bss.write(f"flat/s{k}/{name}.wav", estimate)
    Path("set.csv").write_text(
        "input,name,refs\ndata/a/mix.wav,a,{dir}/refs\ndata/b/mix.wav,b,{dir}/refs"
    )
    for arguments in (
        ["theirs", "--refs", "data/{name}/refs", "--mix", "data/{name}/mix.wav"],
        ["flat/s*/{name}.wav", "--manifest", "set.csv"],
    ):
        bss("eval", *arguments, "--table", "scores.csv")
        gains = [float(row["si_sdr_improvement_db"]) for row in table()]
        np.testing.assert_allclose(gains, [20, 20, 40, 40], atol=0.7)


@pytest.mark.filterwarnings("ignore:'uem' was approximated")
@pytest.mark.parametrize("collar", [0, 0.5])
@pytest.mark.parametrize("seed", range(4))
def test_the_der_equals_pyannotes(seed, collar):
    random, sides = np.random.default_rng(seed), []
    for speakers in 3, 2 + seed:
        starts = random.uniform(0, 60, 25)
        turns = [Turn(str(random.integers(speakers)), a, a + random.uniform(0, 5)) for a in starts]
        annotation = Annotation()
        for k, (who, start, end) in enumerate(turns):
            annotation[Segment(start, end), k] = who
        sides.append((turns, annotation))
    turns, annotations = zip(*sides, strict=True)
    ours, theirs = score_turns(*turns, collar), DiarizationErrorRate(collar)(*annotations, True)
    assert ours.der == pytest.approx(theirs["diarization error rate"], abs=1e-5)
    assert ours.confusion_seconds == pytest.approx(theirs["confusion"], abs=1e-5)


def test_turns_are_scored_against_one_file_for_all_recordings(bss):
    line = "SPEAKER {} 1 {} {} <NA> <NA> {} <NA> <NA>\n".format
    Path("true.rttm").write_text(
        line("a", 0, 10, "x") + line("b", 0, 10, "x") + line("b", 10, 20, "y")
    )
    for name in "ab":
        Path("theirs", name).mkdir(parents=True)
        Path("theirs", name, "out.rttm").write_text(line(name, 0, 8, "1"))
    assert " 60.00 " in bss("eval", "theirs", "--turns", "true.rttm").stdout  # 24 of 40 s
    assert bss.json("eval", "theirs/a", "--turns", "true.rttm")[0]["diarization"]["der"] == 0.2

    Path("true.rttm").write_text(line("a", 0, 10, "x"))
    assert (
        "is for 'a', but not 'b'" in bss("eval", "theirs", "--turns", "true.rttm", status=1).stderr
    )
    assert bss.json("eval", "theirs/b", "--turns", "true.rttm")[0]["diarization"]["der"] == 0.2


def test_a_result_with_a_damaged_report_is_scored_with_a_warning(bss):
    bss.scene()
    bss("separate", "mix.wav", "-c", "gl1")
    assert not bss("eval", "separated", "--refs", "refs").stderr
    Path("separated/mix/report.json").write_text('{"format_ver')
    assert "report.json is damaged" in bss("eval", "separated", "--refs", "refs").stderr


def test_the_interval_is_students():
    values = np.random.default_rng(0).normal(10, 3, 7)
    mean = pooled_mean(2 * values, [2] * 7)
    assert mean[1:3] == pytest.approx(tuple(stats.ttest_1samp(values, 0).confidence_interval()))


@pytest.mark.skipif(not shutil.which("bash"), reason="bash is not installed")
def test_a_shells_pipes_are_inputs(bss):
    bss.scene()
    script = """
        "$@" separate <(cat mix.wav) -c gl1 && "$@" separate mix.wav -c gl1 &&
        "$@" eval separated/mix --refs <(cat refs/image1.wav) --refs refs/image2.wav
    """
    subprocess.run(["bash", "-c", script, "bash", *COMMAND], check=True, capture_output=True)
    (folder,) = Path("separated").glob("pipe*")
    np.testing.assert_array_equal(bss.sources(folder), bss.sources())


@pytest.mark.skipif(not shutil.which("bash"), reason="bash is not installed")
def test_turns_may_come_from_a_pipe(bss):
    bss.scene(parts=synthetic.conversation(close=True))
    bss("separate", "mix.wav", "-c", "adaptive")
    script = """
        turns=separated/mix/turns.rttm
        "$@" revise separated/mix --turns <(sed s/source1/Anna/ $turns) &&
        "$@" eval separated --turns <(cat $turns) --table scores.csv
    """
    subprocess.run(["bash", "-c", script, "bash", *COMMAND], check=True, capture_output=True)
    assert bss.report("separated/mix-revised")["sources"][0]["label"] == "Anna"
    assert [float(row["der"]) for row in table()] == [0, 0]


@pytest.mark.parametrize("command", ["separate", "revise", "mix", "eval"])
def test_a_dash_is_no_folder(bss, command):
    assert "bss live" in bss(command, "mix.wav", "-o", "-", status=2).stderr
