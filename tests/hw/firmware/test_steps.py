"""The step generator, built for the host and judged by the waveform that a drive would see."""

import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from support import ROOT, need_tool

FIRMWARE = ROOT / "hw" / "firmware"
RATES = [(1000, 500_000), (4000, 200_000), (7919, 123_000), (10_000, 100_000), (10_000, 499_000)]


@pytest.fixture(scope="module")
def generate(tmp_path_factory):
    program = tmp_path_factory.mktemp("steps") / "steps.exe"
    flags = [f"-I{FIRMWARE / 'src'}", f"-I{FIRMWARE / 'boards' / 'nucleo-f446re'}"]
    if sys.platform != "win32":
        flags += ["-fsanitize=undefined", "-fno-sanitize-recover=all"]
    source = ROOT / "tests" / "hw" / "firmware" / "steps.c"
    subprocess.run([need_tool("gcc", "clang", "cc"), *flags, source, "-o", program], check=True)

    def run(motion, tick_hz=4000, step_hz=200_000):
        text = " ".join(str(int(counts)) for counts in motion)
        command = [program, str(tick_hz), str(step_hz)]
        done = subprocess.run(command, input=text, capture_output=True, text=True, check=True)
        lines = np.array(done.stdout.split(), np.int64).reshape(-1, 4)
        head, (pulses, period, forward, behind) = lines[0], lines[1:].T
        tick = np.repeat(np.arange(len(pulses)), pulses)
        nth = np.arange(len(tick)) - np.repeat(np.cumsum(pulses) - pulses, pulses)
        start_s, counts = tick / tick_hz, period[tick]
        return SimpleNamespace(
            promised=head[1],
            sent=np.where(forward, pulses, -pulses),
            behind=behind.astype(bool),
            rises_s=start_s + (nth * counts + counts // 2) / head[0],
            falls_s=start_s + (nth + 1) * counts / head[0],
            ends_s=(tick + 1) / tick_hz,
            turns_s=np.flatnonzero(np.diff(forward, prepend=0)) / tick_hz,
        )

    return run


def rough_motion(seed, size):
    """Rests, dither, reversals at speed and bursts far beyond any rate."""
    random = np.random.default_rng(seed)
    scales = np.repeat(random.choice([0, 0.7, 5, size, 4 * size], 60), 20)
    return np.round(scales * random.normal(size=len(scales)))


@pytest.mark.parametrize(("tick_hz", "step_hz"), RATES)
def test_every_count_becomes_one_pulse_and_none_comes_too_soon(generate, tick_hz, step_hz):
    motion = rough_motion(tick_hz, step_hz / tick_hz)
    out = generate([*motion, *np.zeros(1000)], tick_hz, step_hz)
    assert out.sent.sum() == motion.sum() and not out.sent[-1]
    assert len(out.rises_s) > 1000
    assert np.diff(out.rises_s).min() >= 1 / step_hz - 1e-12
    assert (out.falls_s - out.rises_s).min() >= 0.5 / step_hz - 1e-12
    assert (out.rises_s[1:] - out.falls_s[:-1]).min() >= 0.49 / step_hz
    assert (out.ends_s - out.falls_s).min() >= 5e-6 - 1e-12


@pytest.mark.parametrize(("tick_hz", "step_hz"), RATES)
def test_the_direction_changes_a_whole_tick_away_from_any_pulse(generate, tick_hz, step_hz):
    out = generate(rough_motion(1, step_hz / tick_hz), tick_hz, step_hz)
    edges_s = np.concatenate([out.rises_s, out.falls_s])
    assert len(out.turns_s) > 20
    assert min(np.abs(edges_s - turn).min() for turn in out.turns_s) >= 1 / tick_hz


@pytest.mark.parametrize(("tick_hz", "step_hz"), RATES)
@pytest.mark.parametrize("sign", [1, -1])
def test_the_promised_rate_is_kept_up_without_lag(generate, tick_hz, step_hz, sign):
    promised = generate([], tick_hz, step_hz).promised
    assert 0.84 * step_hz < promised < step_hz
    motion = sign * np.diff(np.arange(2000) * promised // tick_hz)
    out = generate([sign, 0, 0, *motion], tick_hz, step_hz)
    assert np.array_equal(out.sent[3:], motion) and not out.behind.any()


def test_pulses_are_evenly_spaced_across_ticks(generate):
    gaps_s = np.diff(generate([1, 0, *[10] * 50]).rises_s[1:])
    assert np.abs(gaps_s - 25e-6).max() < 5e-6


def test_a_stroke_lags_only_where_it_turns_round(generate):
    position = np.round(4000 * (1 - np.cos(np.linspace(0, 4 * np.pi, 1201))))
    out = generate([*np.diff(position), 0, 0])
    lag = np.append(position[1:], [0, 0]) - np.cumsum(out.sent)
    assert np.abs(lag).max() <= 1 and np.count_nonzero(lag) <= 2 * len(out.turns_s) == 8


def test_too_fast_is_reported_once_a_whole_train_is_owed(generate):
    out = generate([1, 0, *[59] * 10, *[0] * 5])  # 49 fit into a tick
    assert list(out.sent[2:12]) == [49] * 10
    assert np.flatnonzero(out.behind)[0] == 2 + 4  # 50 are owed after the fifth
    assert out.sent.sum() == 591


@pytest.mark.parametrize("jump", [2**31 - 1, -(2**31) + 1, -(2**31)])
def test_any_jump_is_reported_and_limited(generate, jump):
    out = generate([jump, 0, 0, 0])
    assert out.behind[-1] and out.sent[-1] == 49 * np.sign(jump)
