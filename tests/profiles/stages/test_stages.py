"""Each stage against its geometry, and the sizes that it refuses."""

import itertools
import re
from functools import partial

import numpy as np
import pytest
from scipy.integrate import cumulative_simpson
from support.machines import one_axis, seg
from support.mechanisms import (
    DRAG_LINK,
    ECCENTRIC,
    INDEXER,
    ROCKER,
    SLIDER,
    SLOT,
    TOGGLE,
    WEDGE,
    derivatives,
    exact,
    four_bar,
    stage,
)

from diecam.errors import InputError
from diecam.profiles.stages.parts import toward

LINKAGES = {
    "eccentric": ECCENTRIC,
    "slider": SLIDER,
    "rocker": ROCKER,
    "drag link": DRAG_LINK,
    "wedge": WEDGE,
    "slot": SLOT | {"knife_radius_mm": 180},
    "two_arm": TOGGLE | {"rocker_mm": 270},
    "straight": TOGGLE | {"crank": "straight", "rocker_mm": 330},
    "counter_rotating": TOGGLE | {"crank": "counter_rotating"},
}
ALL = LINKAGES | {"indexer": INDEXER | {"carrier_mm": 280}}
X = np.linspace(-170, 690, 23)


def turn_apart(a, b):
    return (a - b + 180) % 360 - 180


@pytest.mark.slow
@pytest.mark.parametrize("name", LINKAGES)
def test_a_stage_matches_its_geometry_at_80_digits_to_jerk(name):
    got = np.array(stage(ALL[name]).jet(X))
    truth = np.array([derivatives(partial(exact, ALL[name]), x) for x in X]).T
    if stage(ALL[name]).output_unit == "deg":
        truth[0] = got[0] - turn_apart(got[0], truth[0])
    for values, wanted in zip(got, truth, strict=True):
        np.testing.assert_allclose(values, wanted, rtol=0, atol=1e-12 * np.abs(wanted).max())


@pytest.mark.slow
@pytest.mark.parametrize("name", ALL)
def test_the_derivatives_of_links_and_joints_integrate_to_their_positions(name):
    x, mechanism = np.linspace(0, 360, 7201), stage(ALL[name])
    movers = [*mechanism.bodies(x).values(), *mechanism.joints(x).values()]
    orders = 2 if name == "indexer" else 3  # its jerk steps
    for jet, order in itertools.product(itertools.chain(*movers), range(orders)):
        integral = cumulative_simpson(jet[order + 1], x=x, initial=jet[order][0])
        allowed = 1e-8 * np.abs(jet[order]).max() + 1e-13
        np.testing.assert_allclose(turn_apart(integral, jet[order]), 0, atol=allowed + 2e-14 * 360)


@pytest.mark.parametrize("name", ALL)
def test_every_drawn_link_keeps_its_length(name):
    drawn = stage(ALL[name]).parts(X)
    rigid = [part for part in drawn if part.kind in ("link", "body")]
    assert rigid
    for part in rigid:
        assert part.points.shape[0] == len(X)
        lengths = np.linalg.norm(np.diff(part.points, axis=1), axis=2)
        np.testing.assert_allclose(np.ptp(lengths, axis=0), 0, atol=1e-9, err_msg=part.name)


@pytest.mark.parametrize(("crank", "apart"), [("two_arm", 150.0736), ("straight", 180)])
def test_a_toggle_has_one_rigid_crank_and_straightens_both_knees(crank, apart):
    toggle = stage(TOGGLE | {"crank": crank})
    at = {name: joint.place for name, joint in toggle.joints(np.append(X, 180)).items()}
    arms = (at["left_pin"] - at["shaft"]) / (at["right_pin"] - at["shaft"])
    np.testing.assert_allclose(arms, toward(apart), atol=1e-5)
    assert (at["left_knee"][-1], at["right_top"][-1]) == pytest.approx((-500 + 300j, 500 + 600j))


def test_a_four_bar_stays_on_one_branch_in_any_order():
    # These sizes made another solver flip: https://github.com/articraftresearch/Articraft/issues/127
    linkage, x = stage(four_bar(1.0, 0.5, 1.2, 0.8)), np.arange(3600) / 10
    order = np.random.default_rng(17).permutation(3600)
    assert np.array_equal(np.array(linkage.jet(x))[:, order], linkage.jet(x[order]))
    assert [linkage.jet(x[k]).pos for k in order[:20]] == pytest.approx(
        linkage.jet(x).pos[order[:20]], abs=1e-12
    )
    _, pin, elbow, pivot = (joint.place for joint in linkage.joints(x).values())
    assert (((elbow - pin) / (pivot - pin)).imag > 0).all()


@pytest.mark.slow
def test_random_four_bars_close_over_their_travel_and_reverse_at_their_dead_centres():
    random, kinds = np.random.default_rng(3), set()
    for _ in range(400):
        sizes = random.integers(1, 13, 4).tolist()  # whole numbers meet the borderline cases
        try:
            linkage = stage(four_bar(*sizes, start_deg=float(random.uniform(-360, 360))))
        except InputError:
            continue
        least, most = linkage.travel()
        x = np.linspace(max(least, -360) + 0.5, min(most, 360) - 0.5, 3001)
        jet = linkage.jet(x)
        _, pin, elbow, pivot = (joint.place for joint in linkage.joints(x).values())
        np.testing.assert_allclose(np.abs(elbow - pin), sizes[2], atol=1e-9)
        assert (((elbow - pin) / (pivot - pin)).imag > 0).all()
        assert np.abs(np.diff(jet.pos)).max() < 30
        centres = np.array(linkage.dead_centres())
        for turn in x[1:][jet.d1[1:] * jet.d1[:-1] < 0]:
            assert np.abs(turn_apart(centres, turn)).min() < 0.3, sizes
        np.testing.assert_allclose(linkage.jet(centres).d1, 0, atol=1e-6)
        kinds.add((np.isinf(most), len(centres)))
    assert kinds >= {(True, 0), (True, 2), (False, 1)}


def test_random_toggles_make_their_stroke_or_name_a_size_that_works():
    random, outcomes = np.random.default_rng(5), set()
    for _ in range(300):
        keys = TOGGLE | {
            "width_mm": float(random.uniform(50, 2000)),
            "stroke_mm": float(random.uniform(1, 300)),
            "rocker_mm": float(random.uniform(100, 500)),
            "crank": str(random.choice(["two_arm", "straight", "counter_rotating"])),
        }
        try:
            toggle = stage(keys)
        except InputError as error:
            outcomes.add(error.path)
            if error.path != ("width_mm",):
                continue
            toggle = stage(keys | {"width_mm": int(re.search(r"of (\d+) works", str(error))[1])})
        lift = toggle.jet(np.linspace(0, 360, 721)).pos
        assert lift[360] == pytest.approx(keys["stroke_mm"], abs=1e-9) == lift.max()
        if keys["crank"] != "straight":
            assert lift[0] == pytest.approx(0, abs=1e-9) == lift.min()
    assert outcomes == {("width_mm",), ("stroke_mm",)}


def test_random_indexers_are_smooth_and_dwell_exactly():
    random = np.random.default_rng(7)
    for dwell in random.uniform(1, 300, 12).tolist():
        with pytest.raises(InputError, match="ramp_deg") as info:
            one_axis("uniform", stages=[INDEXER | {"dwell_deg": dwell, "ramp_deg": 179}])
        longest = float(re.search(r"below ([\d.]+)\.", str(info.value))[1])
        for ramp in (longest, longest * float(random.uniform(0.05, 1))):
            keys = INDEXER | {"dwell_deg": dwell, "ramp_deg": ramp}
            wheel = one_axis("uniform", stages=[keys]).axis().output
            assert (wheel.steps, wheel.advance) == ((), 360)
            assert np.diff(wheel.breaks)[wheel.resting] == pytest.approx([dwell])
            sector = stage(keys).sector.samples.pos
            assert np.ptp(sector) == pytest.approx(stage(keys).swing_deg, rel=1e-12)


def test_an_indexer_may_be_geared_and_reversed():
    stages = [{"type": "gear", "ratio": -2}, INDEXER]
    wheel = one_axis("uniform", stages=stages, phase_deg=33).axis().output
    assert (wheel.steps, wheel.advance) == ((), -720)
    assert np.diff(wheel.breaks)[wheel.resting].sum() == pytest.approx(160)


CUTTER = {"type": "slotted_link", "knife_radius_mm": 180}


@pytest.mark.parametrize(
    ("stages", "message"),
    [
        ([four_bar(500, 100, 100, 100)], "frame_mm.*assembled.*below 300"),
        ([four_bar(100, 60, 50, 70, 180)], "start_deg.*cannot be assembled"),
        ([four_bar(500, 120, 330, 280)], "coupler_mm.*fall in line.*between 340 and 660"),
        ([four_bar(500, 120, 500, 120, 90)], "rocker_mm.*fall in line.*exceed 120"),
        ([four_bar(100, 100, 150, 150, 90)], "crank_mm.*must differ"),
        ([SLIDER | {"rod_mm": 128}], "rod_mm.*longer than 128"),
        ([TOGGLE | {"rocker_mm": 600}], "rocker_mm.*below 600"),
        ([TOGGLE | {"stroke_mm": 600}], "stroke_mm.*below 600"),
        ([TOGGLE | {"width_mm": 250}], "width_mm.*no room"),
        ([INDEXER | {"ramp_deg": 40}], "ramp_deg.*below 30.487"),
        ([SLOT | {"offset_ratio": 1}], "offset_ratio"),
        ([{"type": "slotted_link"}], "offset_ratio.*missing"),
        ([{"type": "slotted_link", "sheet_mm": 900}], "knife_radius_mm.*missing"),
        ([CUTTER | {"sheet_mm": 565}], "sheet_mm.*out of this knife's reach"),
        ([CUTTER | {"sheet_mm": 900, "cut_depth_mm": 180}], "cut_depth_mm"),
        ([{"type": "gear", "ratio": 0.5}, TOGGLE], "whole number of turns"),
        ([{"type": "gear", "ratio": 1000}, INDEXER], "limit is 20"),
    ],
)
def test_a_mechanism_that_cannot_work_is_refused_with_the_key_at_fault(stages, message):
    with pytest.raises(InputError, match=message):
        one_axis("uniform", stages=stages)


def test_a_four_bar_that_cannot_turn_may_still_rock():
    motion = [seg("cycloidal", 180, 90), seg("cycloidal", 360, 0)]
    keys = four_bar(500, 120, 330, 280)
    assert one_axis(motion, stages=[keys]).axis().output(180).pos == pytest.approx(
        float(exact(keys, 90))
    )
