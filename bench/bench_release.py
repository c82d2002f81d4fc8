"""Today's `run`, `--watch` and steady simulation beside those of a release, on its starter.

The release is built from git under build/, with the packages of this environment.
"""

import io
import json
import os
import re
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path
from urllib.request import urlopen

from measure import report

RELEASE = "337e251"
ROOT = Path(__file__).resolve().parent.parent
FOLDER = ROOT / "build" / f"release-{RELEASE}"
STARTER = FOLDER / "source" / "examples" / "die_cutter.toml"
ROUNDS = 7

STEADY = """
import sys, time
from diecam.profiles import load
from diecam.sim import simulate
machine = load(sys.argv[1])
simulate(machine, scenarios=[])
start = time.process_time()
assert simulate(machine, 1000, scenarios=[]).passed
print(time.process_time() - start)
"""


def release_environment() -> dict[str, str]:
    if not (FOLDER / "site").exists():
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(FOLDER / "source", filter="data")
        options = ["--quiet", "--no-build-isolation", "--no-deps", "--target", FOLDER / "site"]
        subprocess.check_call([sys.executable, "-m", "pip", "install", *options, FOLDER / "source"])
    environment = {**os.environ, "PYTHONPATH": str(FOLDER / "site")}
    where = [sys.executable, "-c", "import diecam.sim; print(diecam.sim.__file__)"]
    assert str(FOLDER) in subprocess.check_output(where, env=environment, text=True)
    return environment


def run_seconds(environment: dict[str, str], file: Path) -> float:
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "diecam", "run", file, "--out", out]
        start = time.perf_counter()
        subprocess.run(command, env=environment, check=True, capture_output=True)
        return time.perf_counter() - start


def steady_seconds(environment: dict[str, str]) -> float:
    return float(subprocess.check_output([sys.executable, "-c", STEADY, STARTER], env=environment))


def watch_seconds(environment: dict[str, str]) -> float:
    """From a save until the server has the new verdict. No browser draws it."""
    text, taken = STARTER.read_text(encoding="utf-8"), []
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder) / "m.toml").write_text(text, encoding="utf-8")
        command = [sys.executable, "-m", "diecam", "run", file, "--out", folder, "--watch"]
        pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
        with subprocess.Popen(command, env=environment, text=True, **pipes) as run:
            try:
                url = next(m[0] for line in run.stderr if (m := re.search(r"http://\S+", line)))
                for rate in range(4001, 4001 + ROUNDS):
                    start, news = time.perf_counter(), {"version": "", "body": None}
                    file.write_text(text.replace("= 4500", f"= {rate}"), encoding="utf-8")
                    while not (news["body"] and f"= {rate}" in news["body"]["html"]):
                        with urlopen(f"{url}news?after={news['version']}") as reply:
                            news = json.load(reply)
                    taken.append(time.perf_counter() - start)
            finally:
                run.kill()
    return statistics.median(taken)


def main() -> None:
    then, now = release_environment(), dict(os.environ)
    todays = ROOT / "examples" / "die_cutter.toml"
    runs = [
        (run_seconds(then, STARTER), run_seconds(now, STARTER), run_seconds(now, todays))
        for _ in range(ROUNDS)
    ]
    old, *new = map(statistics.median, zip(*runs, strict=True))
    for which, seconds in zip(("that release's", "today's"), new, strict=True):
        figure = f"{seconds:.2f} s, {seconds / old:.2f} times the {old:.2f} s of {RELEASE}"
        report(f"diecam run, {which} starter", figure, "2 times at most", seconds <= 2 * old)
    old, seconds = watch_seconds(then), watch_seconds(now)
    figure = f"{seconds:.2f} s, beside the {old:.2f} s of {RELEASE}"
    report("--watch, from a save to the first verdict", figure, "2 s", seconds <= 2)
    pairs = [(steady_seconds(then), steady_seconds(now)) for _ in range(ROUNDS)]
    old, seconds = map(min, zip(*pairs, strict=True))
    figure = f"{seconds:.2f} s, {old / seconds:.2f} times as fast as the {old:.2f} s of {RELEASE}"
    report("1,000 steady cycles on one core", figure, "1.5 times", old >= 1.5 * seconds)


if __name__ == "__main__":
    main()
