"""Kills, interrupts and full disks, against real processes that the tests start themselves."""

import json
import os
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster

from tests import synthetic

MIX = synthetic.mixed(synthetic.images(seconds=6))
FOLDER = "separate", "in", "-c", "auto"
WHOLE = {"source1.wav", "source2.wav", "filters.wav", "report.json"}


def batch(bss, count=6):
    for number in range(count):
        bss.write(f"in/{number}.wav", MIX)


def results(out="separated"):
    """The visible result folders, each of which must be whole."""
    folders = [path for path in Path(out).glob("[!.]*") if path.is_dir()]
    assert all({path.name for path in folder.iterdir()} >= WHOLE for folder in folders)
    return folders


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def workers_of(process):
    children = psutil.Process(process.pid).children()
    return [child for child in children if "spawn_main" in " ".join(child.cmdline())]


def test_ctrl_c_exits_with_130_and_a_rerun_does_the_rest(bss):
    batch(bss)
    process = bss.start(*FOLDER, "-j", 2, start_new_session=True)
    wait_for(results)
    os.killpg(process.pid, signal.SIGINT)  # as a terminal does
    _, errors = process.communicate()
    assert process.returncode == 130
    assert "Traceback" not in errors
    assert not list(Path("separated").glob(".*"))
    done = len(results())
    statuses = sorted(result["status"] for result in bss.json(*FOLDER))
    assert statuses == ["done"] * (6 - done) + ["skipped"] * done


def test_workers_end_with_a_killed_parent(bss):
    batch(bss)
    process = bss.start(*FOLDER, "-j", 2)
    wait_for(results)
    workers = workers_of(process)
    process.kill()
    process.communicate()  # returns once the workers have let go of its pipes
    assert len(workers) == 2
    assert len(results()) < 6


def test_a_dying_worker_fails_one_file(bss):
    batch(bss)
    process = bss.start(*FOLDER, "-j", 2, "--json")
    wait_for(results)
    workers_of(process)[0].kill()
    lines = [json.loads(line) for line in process.communicate()[0].splitlines()]
    assert process.returncode == 1
    assert sorted(line["status"] for line in lines) == ["done"] * 5 + ["failed"]
    assert any("died" in (line["error"] or "") for line in lines)


KILLED_AT_STEP = """
import os, signal, sys
from bss_cli.__main__ import main

left = int(sys.argv.pop(1))

def kill_at_a_change(event, arguments):
    global left
    if event in ("os.rename", "os.remove", "os.rmdir") and "separated" in str(arguments[0]):
        left -= 1
        if not left:
            os.kill(os.getpid(), signal.SIGKILL)

sys.addaudithook(kill_at_a_change)
main()
"""


@pytest.mark.parametrize("step", [1, 2, 3, 4, 7, 8])
def test_kill_9_at_any_step_of_an_overwrite_loses_nothing(bss, step):
    bss.write("mix.wav", MIX[:16_000])
    bss("separate", "mix.wav", "-c", "gl1")
    Path("separated/mix/notes.txt").write_text("mine")
    arguments = ["separate", "mix.wav", "-c", "gl3", "--overwrite"]
    killed = subprocess.run([sys.executable, "-c", KILLED_AT_STEP, str(step), *arguments])
    assert killed.returncode == -signal.SIGKILL
    results()
    bss(*arguments)
    assert [path.name for path in Path("separated").iterdir()] == ["mix"]
    assert {path.name for path in Path("separated/mix").iterdir()} == WHOLE | {"notes.txt"}
    assert Path("separated/mix/notes.txt").read_text() == "mine"


@pytest.mark.parametrize("encoding", ["float", "flac"])
def test_a_full_disk_leaves_the_old_result_and_no_debris(bss, encoding):
    bss.write("mix.wav", MIX)
    bss("separate", "mix.wav", "-c", "gl1")
    before = bss.sources()

    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, 60_000))

    options = ["-c", "gl3", "--overwrite", "--format", encoding]
    process = bss.start("separate", "mix.wav", *options, preexec_fn=limit_file_size)
    _, errors = process.communicate()
    assert process.returncode == 1
    assert "disk may be full" in errors
    assert "Traceback" not in errors
    assert [path.name for path in Path("separated").iterdir()] == ["mix"]
    np.testing.assert_array_equal(bss.sources(), before)


def test_a_dask_cluster_separates_a_conversation_by_given_turns(bss):
    bss.write("talk.wav", synthetic.mixed(synthetic.conversation(), 30))
    lines = [f"SPEAKER talk 1 {a} {b - a} <NA> <NA> {who}\n" for who, a, b in synthetic.TALK]
    Path("talk.rttm").write_text("".join(lines))
    command = ["separate", "talk.wav", "-c", "adaptive", "--turns", "talk.rttm"]
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=1, **options) as cluster:
        bss(*command, "--scheduler", cluster.scheduler_address)
    bss(*command, "-o", "local")
    np.testing.assert_array_equal(bss.sources("separated/talk"), bss.sources("local/talk"))


def test_a_dask_cluster_finishes_the_batch_when_a_worker_is_killed(bss):
    batch(bss)
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        victim, _ = client.run(os.getpid).values()
        process = bss.start(*FOLDER, "--scheduler", cluster.scheduler_address)
        wait_for(results)
        os.kill(victim, signal.SIGKILL)
        assert len(results()) < 6
        output, errors = process.communicate()
    assert process.returncode == 0, errors
    assert "0 failed" in output
    assert len(results()) == 6
    bss("separate", "in/0.wav", "-c", "auto", "-o", "local")
    np.testing.assert_array_equal(bss.sources("separated/5"), bss.sources("local/0"))


ON_THIS_MACHINE = {"host": "127.0.0.1", "dashboard_address": None}
KILLED_BY_ONE_FILE = """
import os, time
from bss_cli.batch import work

def run_job(job, plain=work.run_job):
    time.sleep(0.2 if job.inputs[0].stem == "0" else 0.5)
    return os._exit(1) if job.inputs[0].stem == "0" else plain(job)

work.run_job = run_job
"""


def test_a_file_that_kills_dask_workers_fails_alone(bss):
    batch(bss, 2)
    options = {"preload": [KILLED_BY_ONE_FILE], "scheduler_kwargs": {"allowed_failures": 0}}
    with LocalCluster(n_workers=1, threads_per_worker=2, **options, **ON_THIS_MACHINE) as cluster:
        address = cluster.scheduler_address
        lines = bss.json("separate", "in", "-c", "gl1", "--scheduler", address, status=1)
    assert {Path(line["input"]["path"]).stem: line["status"] for line in lines} == {
        "0": "failed",
        "1": "done",
    }


def test_a_scheduler_without_workers_and_then_gone_is_named(bss):
    batch(bss, 2)
    with LocalCluster(n_workers=0, **ON_THIS_MACHINE) as cluster:
        process = bss.start("separate", "in", "--scheduler", cluster.scheduler_address)
        assert "has no workers" in process.stderr.readline()
    errors = process.communicate()[1]
    assert (process.returncode, errors.count("was lost. Restart it")) == (1, 2)
    assert "Traceback" not in errors


def test_dask_s_own_tracebacks_stay_off_the_terminal():
    """Its client logs one if it is closed while it reconnects, which depends on timing."""
    program = """
import logging, sys
from bss_cli.batch.cluster import run_on_cluster
list(run_on_cluster([], sys.argv[1], print))
logging.getLogger("distributed.client").exception(OSError("reconnecting"))
"""
    with LocalCluster(n_workers=0, **ON_THIS_MACHINE) as cluster:
        command = [sys.executable, "-c", program, cluster.scheduler_address]
        assert subprocess.run(command, capture_output=True, check=True).stderr == b""


def test_workers_with_another_python_are_refused(bss):
    batch(bss, 1)
    preload = """
from distributed import versions
facts = versions.get_system_info() | {"python": "3.9.1.final.0"}
versions.get_system_info = lambda: facts
"""
    with LocalCluster(n_workers=1, preload=[preload], **ON_THIS_MACHINE) as cluster:
        result = bss("separate", "in", "--scheduler", cluster.scheduler_address, status=2)
    assert "runs Python 3.9, and this is 3." in result.stderr


def test_workers_with_another_version_are_refused(bss):
    batch(bss, 1)
    preload = ["import bss_cli\nbss_cli.__version__ = '0.9'"]
    with LocalCluster(n_workers=1, preload=preload, **ON_THIS_MACHINE) as cluster:
        result = bss("separate", "in", "--scheduler", cluster.scheduler_address, status=2)
    assert "has bss 0.9" in result.stderr
