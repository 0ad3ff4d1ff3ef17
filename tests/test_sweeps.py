import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import COMMAND, blobs, command
from scipy import stats

import netsim
from netsim.scenario import summarize

STUDY = """report = false
[topology]
file = "net.csv"
[data]
file = "points.npy"
[protocol]
k = 3
samples = 60
[sweep]
protocol = [{ name = "balcan" }, { name = "blackboard", bicriteria = "lazy", label = "lazy" }]
topology.latency = ["1 ms", "100 ms"]
repeats = 3
"""
SLOW = """import os, time
import netsim
from pace import PAUSE

def main(node):
    if node.name == 0:
        with open(node.params.settings["log"], "a") as log:
            print(os.getpid(), file=log)
        time.sleep(PAUSE)
        node.send(1, netsim.Bits(node.rng.bytes(len(node.input) + 1)))
        fate = node.params.settings.get("fate")
        if fate == "die":
            os._exit(3)
        assert fate != "fail"
"""


@pytest.fixture
def study(tmp_path):
    np.save(tmp_path / "points.npy", blobs())
    (tmp_path / "net.csv").write_text("0,1\n1,2\n2,3\n")
    (tmp_path / "study.toml").write_text(STUDY)
    (tmp_path / "slow.py").write_text(SLOW)
    (tmp_path / "pace.py").write_text("PAUSE = 0.15\n")
    protocol = f'[protocol]\nname = "slow.py:main"\nsettings.log = "{tmp_path}/log"\n[sweep]\nrepeats = 16\n'
    (tmp_path / "slow.toml").write_text(STUDY.partition("[protocol]")[0] + protocol)
    return tmp_path / "study.toml"


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def started(folder):
    return (folder / "log").read_text().split() if (folder / "log").exists() else []


def test_rows_are_the_same_serially_in_parallel_and_alone(study):
    runs = netsim.sweep(study, jobs=1)
    pd.testing.assert_frame_equal(runs, netsim.sweep(study, jobs=2))
    assert list(runs.columns[:3]) == ["protocol", "topology.latency", "repeat"] and len(runs) == 12
    alone = netsim.run(
        {
            "seed": 2, "topology": {"file": study.parent / "net.csv", "latency": "100 ms"}, "data": {"points": blobs()},
            "protocol": {"name": "blackboard", "bicriteria": "lazy", "k": 3, "samples": 60},
        }
    )  # fmt: skip
    assert runs.iloc[-1][["protocol", "fingerprint", "time", "distortion"]].tolist() == [
        "lazy",
        alone.fingerprint,
        alone.time,
        alone.distortion,
    ]
    bits = runs["bits"][-3:]
    expected = stats.t.interval(0.95, 2, bits.mean(), stats.sem(bits))
    assert summarize(runs).iloc[-1][["bits_low", "bits_high"]].tolist() == pytest.approx(expected)


def test_a_setting_of_one_protocol_does_not_trouble_the_others():
    protocol = {"name": "blackboard", "k": 3, "counting": "direct"}
    runs = netsim.sweep(
        {"data": {"points": blobs()}, "protocol": protocol, "sweep": {"protocol.name": ["balcan", "blackboard"]}},
        jobs=1,
    )
    assert (
        runs["error"].isna().all()
        and runs["fingerprint"][1] == netsim.run({"data": {"points": blobs()}, "protocol": protocol}).fingerprint
    )


@pytest.mark.parametrize(
    "change, words",
    [
        ("sweep.protocol.kk=[1]", "Did you mean 'k'"),
        ("sweep.repeats=100000000", "over the limit"),
        ("sweep.seed=3", "list of values"),
        ("data.file=none.npy", "none.npy"),
    ],
)
def test_a_bad_sweep_exits_2(cli, study, change, words):
    status, _, err = cli("sweep", study, "--set", change, "--jobs", 1)
    assert status == 2 and words in err


def test_a_failed_run_is_recorded_and_the_rest_go_on(study):
    fates = 'sweep.protocol.settings.fate=["fail", "die", "live"]'
    done = command(
        "sweep",
        study.parent / "slow.toml",
        "--out",
        study.parent / "out",
        "--jobs",
        2,
        "--set",
        "sweep.repeats=1",
        "--set",
        fates,
    )
    errors = pd.read_csv(study.parent / "out/runs.csv")["error"]
    assert done.returncode == 1 and "AssertionError" in errors[0] and "status 3" in errors[1] and pd.isna(errors[2])


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_an_interrupted_sweep_does_only_what_is_missing(study, stop):
    folder, out = study.parent, study.parent / "out"
    arguments = ["sweep", str(folder / "slow.toml"), "--out", str(out), "--jobs", "2"]
    restore = lambda: signal.signal(signal.SIGINT, signal.default_int_handler)  # noqa: E731  (a background shell ignores it)
    with subprocess.Popen([*COMMAND, *arguments], stderr=subprocess.PIPE, text=True, preexec_fn=restore) as process:
        wait_for(lambda: len(list(out.glob("runs/*.json"))) >= 3)
        process.send_signal(stop)
        assert "Traceback" not in process.stderr.read()  # and the pipe closes only once the workers have gone too
    stored, before = len(list(out.glob("runs/*.json"))), len(started(folder))
    assert stored < 16 and command(*arguments).returncode == 0
    assert len(started(folder)) - before == 16 - stored and pd.read_csv(out / "runs.csv")["fingerprint"].nunique() == 16


@pytest.mark.parametrize(
    "file, text",
    [("pace.py", "PAUSE = 0.00\n"), ("net.csv", "0,1\n1,2\n1,3\n"), ("points.npy", None), ("slow.toml", "seed = 9\n")],
)
def test_a_changed_input_is_never_reused(study, file, text):
    folder = study.parent
    (folder / "slow.toml").write_text((folder / "slow.toml").read_text().replace("= 16", "= 2"))
    for _ in range(2):
        netsim.sweep(folder / "slow.toml", out=folder / "out", jobs=1)
    assert len(started(folder)) == 2
    times = (folder / file).stat()
    if text:
        (folder / file).write_text(text + ((folder / file).read_text() if file == "slow.toml" else ""))
    else:
        np.save(folder / file, blobs(seed=1))
    os.utime(folder / file, ns=(times.st_atime_ns, times.st_mtime_ns))
    netsim.sweep(folder / "slow.toml", out=folder / "out", jobs=1)
    assert len(started(folder)) == 4


def test_dask_gives_the_same_rows_though_a_worker_is_killed(study, tmp_path_factory):
    folder, elsewhere = study.parent, tmp_path_factory.mktemp("cluster")
    expected = [netsim.sweep(path, jobs=2) for path in (folder / "slow.toml", study)]
    (folder / "log").unlink()
    with ExitStack() as stack:

        def start(*arguments):
            options = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            process = subprocess.Popen(
                [sys.executable, "-m", "dask", *arguments, *options], cwd=elsewhere, stderr=subprocess.DEVNULL
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        wait_for(
            lambda: (elsewhere / "scheduler.json").exists() and (elsewhere / "scheduler.json").read_text().endswith("}")
        )
        address = json.loads((elsewhere / "scheduler.json").read_text())["address"]
        workers = {
            worker.pid: worker
            for worker in (start("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2))
        }
        hidden = []

        def midway(done, total):
            if done >= 3 and not hidden:
                workers[int(started(folder)[-1])].kill()
                # From here on, only the copies that travelled with the tasks exist.
                hidden.extend(
                    Path(folder / name).rename(elsewhere / f"{name}.away")
                    for name in ("points.npy", "net.csv", "slow.py", "pace.py")
                )

        pd.testing.assert_frame_equal(netsim.sweep(study, scheduler=address), expected[1])
        pd.testing.assert_frame_equal(
            netsim.sweep(folder / "slow.toml", scheduler=address, progress=midway), expected[0]
        )
        assert hidden
