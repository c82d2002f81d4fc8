"""Cut a run at a random moment, and repeat the command: it is right, or it is refused.

The judge knows only the cams' closed forms, and where the simulated shafts truly are.
"""

import os
import random
from collections import Counter
from contextlib import suppress

import numpy as np
import pytest
from support.drives import FEED, KINDS, Bench, HostDied, cam, machine_of, machine_text

from diecam.errors import DiecamError
from diecam.hw.drives.reference import Reference
from diecam.hw.recording import read_recording
from diecam.hw.session.state_folder import FOLDER_VARIABLE

pytestmark = pytest.mark.slow

TRIALS = 1008 if os.environ.get("DIECAM_FUZZ") == "long" else 126
CUTS = ("alarm", "feedback", "power", "host", "host, then feedback", "host, then power", "file")
KEYS = "period_ms = 20"
# A short approach, so that a trial takes less time.
SPEEDS = "[controller.axes.feed]\napproach_vel = 800\n[controller.axes.press]\napproach_vel = 160\n"
CLOSE_MM = 0.025  # a search or a teaching is good to a count, and so is a point
WRITES = {"cia402": 670, "copley": 700, "odrive": 290}  # a few more than a run takes
LONGEST_STEP = {"feed": 32.1, "press": 6.5}  # the cams' peak speeds, for a period


class OffTheCam(AssertionError):
    pass


class Trial:
    def __init__(self, kind, cut, seed, folder):
        self.chance, self.cut, self.record = random.Random(seed), cut, folder / "run.csv"
        self.text = machine_text(kind, KEYS) + SPEEDS
        press, apart = self.chance.choice([0, 0, 6]), self.chance.random() < 0.5
        self.bench = Bench(kind, text=self.text, press=press, apart=apart, on_disk=True)
        self.name = self.chance.choice(["feed", "press"])
        self.shafts = {name: [] for name in self.bench.drives}
        for name, drive in self.bench.drives.items():
            drive.motor.command = self._listener(name, drive.motor)

    def _listener(self, name, motor):
        def command(target):
            motor.target = target
            if motor.powered:
                self.shafts[name].append(self.bench.mm(name, target + motor.offset))

        return command

    def run(self):
        bench, chance = self.bench, self.chance
        if self.cut == "file" or chance.random() < 0.5:
            self._teach()
        self._cut_run()
        outcome = self._repeat()
        if outcome == "refused":
            if chance.random() < 0.3:  # a jog clears the alarm, and hides the reset
                with suppress(DiecamError):
                    bench.jog(self.name, -0.2, vel=20, clear_faults=True)
            assert self._repeat() == "refused"
            if self.cut != "file" and chance.random() < 0.25:
                self._teach()
                assert self._repeat() == "right"
        return outcome

    def _teach(self):
        places = {name: self.bench.true_position(name) for name in self.shafts}
        self.bench.home(teach=places, clear_faults=True)

    def _cut_run(self):
        """The moment is counted in writes, so that it also falls within every handshake."""
        bench, struck = self.bench, []
        left = [self.chance.randrange(self.chance.choice([120, WRITES[bench.kind]]))]

        def count(data):
            left[0] -= 1
            if left[0] == -1:
                struck.append(self._strike(self.cut.split(",")[0]))
            return data

        for line in bench.ports.values():
            line.outgoing = count
        with suppress(DiecamError, HostDied):
            bench.run(1, record=self.record)
            if not struck:
                self._judge()
        left[0] = -2
        if not struck:
            self._strike(self.cut.split(",")[0])
        for name, shaft in self.shafts.items():
            # Wherever it was stopped, it went there along its cam, and by no leap.
            if len(shaft) > 1 and np.abs(np.diff(shaft)).max() > LONGEST_STEP[name]:
                raise OffTheCam(f"{name} leapt in the run that was cut")
        if min(self.shafts["press"], default=0) < -CLOSE_MM:
            raise OffTheCam("the press left its stroke in the run that was cut")
        bench.new_host()
        bench.stop.clear()
        if "then" in self.cut:
            self._strike(self.cut.split()[-1])
        if self.cut == "file":
            self._change_file()

    def _strike(self, what):
        bench, chance = self.bench, self.chance
        if what == "alarm":
            bench.fail(self.name)
        elif what == "feedback":
            bench.lose_feedback(self.name, chance.choice([-1, 1]) * chance.uniform(0.2, 8))
        elif what == "power":
            bench.power_cycle(self.name)
        elif what == "host":
            bench.kill_host()
        else:
            bench.stop.set()

    def _change_file(self):
        bench, (scale, zero) = self.bench, self.bench.scales[self.name]
        scale = 1 / scale if bench.kind == "odrive" else scale
        change = self.chance.choice(["scale", "sign", "zero", "swap"])
        # On buses of their own, swapped nodes would only be silent.
        if change == "swap" and (bench.kind != "cia402" or len(set(bench.ports.values())) == 1):
            bench.swap_drives(self.text)
            return
        was, now = (zero, type(zero)(zero * 1.1)) if change == "zero" else (scale, scale * 1.25)
        now = -scale if change == "sign" else now
        text = self.text.replace(f" = {was},", f" = {now},")
        assert text != self.text
        bench.machine = machine_of(text)

    def _repeat(self):
        bench = self.bench
        before = {name: bench.true_position(name) for name in self.shafts}
        for shaft in self.shafts.values():
            shaft.clear()
        try:
            result = bench.run(1, clear_faults=True, record=self.record)
        except DiecamError as error:
            bench.wait(1.0)
            if any(abs(bench.true_position(n) - was) > CLOSE_MM for n, was in before.items()):
                raise OffTheCam(f"it moved, and then failed: {error}") from None
            assert "is not known" in str(error)
            return "refused"
        assert result.passed
        self._judge()
        return "right"

    def _judge(self):
        master = read_recording(self.record).master_deg
        running = np.flatnonzero(np.diff(master))[0]
        self.bench.wait(0.1)
        for name, shaft in self.shafts.items():
            exact, end = cam(name, master[running:]), self.bench.true_position(name)
            exact += round((end - exact[-1]) / FEED) * FEED * (name == "feed")
            # A few points hold the drive after the last.
            tails = [shaft[len(shaft) - len(exact) - n : len(shaft) - n] for n in range(8)]
            off = min(np.abs(np.subtract(t, exact)).max() for t in tails if len(t) == len(exact))
            if (off := max(off, abs(end - exact[-1]))) > CLOSE_MM:
                raise OffTheCam(f"{name} passed, {off:.3f} mm off its cam")


def trial(kind, cut, seed, tmp_path, monkeypatch):
    monkeypatch.setenv(FOLDER_VARIABLE, str(tmp_path / str(seed)))
    try:
        return Trial(kind, cut, seed, tmp_path).run()
    except AssertionError as error:
        error.add_note(f"{kind}, {cut}, seed {seed}")
        raise


def seeds(kind, cut):
    return [f"{kind} {cut} {n}" for n in range(TRIALS // len(KINDS) // len(CUTS))]


@pytest.mark.parametrize("cut", CUTS)
@pytest.mark.parametrize("kind", KINDS)
def test_the_repeated_run_is_right_or_refused(kind, cut, tmp_path, monkeypatch):
    outcomes = Counter(trial(kind, cut, seed, tmp_path, monkeypatch) for seed in seeds(kind, cut))
    # Refusing everything would be safe too, and of no use.
    assert set(outcomes) == {"right" if cut in ("alarm", "host") else "refused"}


@pytest.mark.parametrize("cut", ["feedback", "power", "file"])
@pytest.mark.parametrize("kind", KINDS)
def test_without_the_rule_an_axis_runs_off_its_cam(kind, cut, tmp_path, monkeypatch):
    monkeypatch.setattr(Reference, "_doubt", lambda self: None)
    with pytest.raises(OffTheCam, match="passed, .* off its cam"):
        for seed in seeds(kind, cut):
            try:
                trial(kind, cut, seed, tmp_path, monkeypatch)
            except AssertionError as error:
                if "passed" in str(error):
                    raise
