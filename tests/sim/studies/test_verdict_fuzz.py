"""The rule of the verdict: a machine that passes also passes whatever is added to its scenarios.

Each machine is tried at its highest rate, where the least is left to spare.
"""

import os

import pytest
from support.random_machines import Dice
from support.tight_machines import tight_machine

from diecam.sim import highest_rate, simulate

# In machine 10, the steady peak torque hides a narrow, higher one at the end of a start. The RMS
# torque limits 33. In 37, some starts just take a resting feed out of position under the press.
SEEDS = range(60) if os.environ.get("DIECAM_FUZZ") == "long" else [*range(6), 10, 33, 37]


def added_scenarios(machine, dice):
    for _ in range(10):
        yield {"type": "start", "at_deg": dice.between(0, 359)}
        yield {"type": "stop", "at_deg": dice.between(0, 359), "quick": False}
        yield {"type": "lost_host", "at_deg": dice.between(0, 359), "timeout_ms": 100}
    for _ in range(24):
        yield {"type": "stop", "at_deg": dice.between(0, 359)}
    for _ in range(8 * bool(machine.spec.controller.encoder)):
        yield {"type": "master_noise", "speed_percent": dice.pick(dice.size(2, 100), 100)}


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_fuzz_a_machine_that_passes_takes_any_start_stop_and_run(seed):
    machine = tight_machine(seed)
    found = highest_rate(machine)
    assert found.passed, found.limited_by
    machine = machine.at_rate(found.rate_per_hour)
    assert simulate(machine).passed
    assert not simulate(machine.at_rate(found.rate_per_hour * 1.03)).passed

    added = added_scenarios(machine, Dice(seed + 1000))
    scenarios = [{"name": str(number), **each} for number, each in enumerate(added)]
    tried = machine.replace({"scenarios": scenarios})
    result = simulate(tried, cycles=300, scenarios=[each["name"] for each in scenarios])
    assert len(result.scenarios) == len(scenarios)
    assert result.passed, result.findings[0]
