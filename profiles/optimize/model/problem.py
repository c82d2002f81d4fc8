"""All axes as one problem: the constraints as rows, and the goal."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np

from diecam.profiles.motion.jet import Array
from diecam.profiles.optimize.model.candidate import ACC, VEL, SplineCandidate
from diecam.profiles.optimize.model.constraints import (
    CEILINGS,
    MOTOR,
    RAMP_LOADS,
    Bounds,
    Constraint,
    in_ramps,
)
from diecam.profiles.optimize.model.dual import Dual, stack
from diecam.profiles.optimize.model.effort import (
    Effort,
    Nodes,
    effort_of,
    envelope_share,
    load_with_gradient,
)
from diecam.profiles.optimize.model.problem_spec import ProblemSpec
from diecam.profiles.optimize.model.stopping import ramp_load_excess, stop_excess, top_speed
from diecam.profiles.optimize.model.variables import PERIOD, AxisVariables
from diecam.profiles.optimize.model.vibration import least_vibration, residual_sides
from diecam.profiles.optimize.solve.solver import Model, Rows
from diecam.profiles.schema.machine import MIN_RATE_PER_HOUR
from diecam.profiles.schema.plant import RPM
from diecam.profiles.verify.limits import ORDERS
from diecam.profiles.verify.rates import time_at_limit
from diecam.units import CYCLE_DEG

ROUNDING_DEG = 0.004  # added to each margin, since the file's angles have three decimals

# What a goal gives up for smoothness: 1 % less roughness is worth this share of 1 % of the goal.
# It also settles the shape of the moves that the goal does not care about.
_SMOOTHING = {"rate": 0.002, "rms_torque": 0.004, "energy": 0.01, "vibration": 0.1}
_ANCHOR = 1e-4
_RAMP_HEADROOM = 0.005  # of a limit: the verdict keeps some free for the angles that it skips
_STILL_ENOUGH = 0.02  # of the given motion's vibration. Below that, little more is to be gained


def both_ways(share: Dual) -> Dual:
    """Rows that keep a share between -1 and 1."""
    return stack([share, -share]) - 1.0


class Problem:
    """`references` scale each aimed axis's part of the goal."""

    def __init__(
        self,
        problem_spec: ProblemSpec,
        candidate: SplineCandidate,
        bounds: Bounds,
        goal: str,
        references: Mapping[str, float],
    ) -> None:
        self.problem_spec, self.bounds, self.goal, self.references = (
            problem_spec,
            bounds,
            goal,
            references,
        )
        self.axes: dict[str, AxisVariables] = {}
        values = [np.array([candidate.period_s])]
        for name, parts in candidate.parts.items():
            counts, offset = [knots.shape[1] for knots in parts], sum(map(len, values))
            variables = AxisVariables(
                problem_spec.outlines[name], problem_spec.drives[name], counts, offset
            )
            values.append(variables.pack(parts, candidate.reductions[name]))
            self.axes[name] = variables
        self.start = np.concatenate(values)

    def candidate(self, x: Array) -> SplineCandidate:
        parts = {name: variables.unpack(x) for name, variables in self.axes.items()}
        reductions = {name: float(x[variables.reduction]) for name, variables in self.axes.items()}
        return SplineCandidate(float(x[PERIOD]), parts, reductions)

    def model(self, x: Array) -> Model:
        free = np.full(len(x), np.inf)
        model = Model(np.full(len(x), x[PERIOD]), free.copy(), -free, free.copy())
        period = Dual.of(x, PERIOD)
        model.share[PERIOD], model.high[PERIOD] = 0.7, 3600 / MIN_RATE_PER_HOUR
        if self.goal == "rate":
            _add_cost(model, period, 1.0)
            model.score = math.log(x[PERIOD])
            for constraint, ceiling in self.bounds.items():
                if constraint.kind in CEILINGS:
                    model.rows.append(Rows((3600 / ceiling - period) / x[PERIOD], constraint))
        else:
            model.low[PERIOD] = model.high[PERIOD] = x[PERIOD]
        parts: list[Dual] = []
        for number, (name, variables) in enumerate(self.axes.items()):
            variables.bound(x, model, self.problem_spec.settings.of(name).size_gear)
            model.rows += variables.motion_rows(x, model.scale)
            model.rows += variables.timing_rows(x, _ANCHOR * (1 + 0.5**number))
            model.rows += self._dwell_rows(variables, x)
            model.rows += self._kinematic_rows(variables, x)
            parts += self._add_loads(model, variables, x)
            if variables.moves:
                _add_cost(model, variables.roughness(x), _SMOOTHING.get(self.goal, 0.0))
        self._add_goal(model, parts)
        model.rows += self._stop_rows(x)
        model.rows += self._gap_rows(x)
        return model

    def _bound(
        self, kind: str, variables: AxisVariables, number: int = 0
    ) -> tuple[Constraint, float | None]:
        constraint = Constraint(kind, variables.name, number)
        return constraint, self.bounds.get(constraint)

    def _dwell_rows(self, variables: AxisVariables, x: Array) -> Iterator[Rows]:
        for constraint, least in self.bounds.items():
            if constraint.axis == variables.name and constraint.kind in ("min_deg", "min_s"):
                length = variables.duration(x, constraint.number)
                if constraint.kind == "min_deg":
                    yield Rows(
                        (Dual.of(x, PERIOD) * (least / CYCLE_DEG) - length) / x[PERIOD], constraint
                    )
                else:
                    yield Rows((least - length) / x[PERIOD], constraint)

    def _kinematic_rows(self, variables: AxisVariables, x: Array) -> Iterator[Rows]:
        for kind, order in ORDERS.items():
            constraint, limit = self._bound(kind, variables)
            if not limit:
                continue
            if kept := variables.kept_peaks[order - 1]:
                least_s = CYCLE_DEG * time_at_limit(kept, limit, order)
                yield Rows((least_s - Dual.of(x, PERIOD)) * (order / x[PERIOD]), constraint)
            if not variables.moves:
                continue
            if kind == "jerk":
                spans = variables.cubics(x, variables.spans)
                rise, length = (spans.end_acc - spans.acc) / limit, spans.length
                typical = np.tile(np.maximum(length.value, np.abs(rise.value)), 2)
                yield Rows(stack([rise - length, -rise - length]) / typical, constraint)
            else:
                values = (
                    _velocities(variables, x) if kind == "vel" else Dual.of(x, variables.index[ACC])
                )
                yield Rows(both_ways(values / limit), constraint)

    def _stop_rows(self, x: Array) -> Iterator[Rows]:
        controller, stop_s = self.problem_spec.controller, self.bounds.get(Constraint("stop_s"))
        if stop_s:
            stated = self.problem_spec.machine.spec.controller.max_rate_per_hour
            top = top_speed(controller, self.axes.values(), x, stated)
            for variables in self.axes.values():
                if rows := stop_excess(controller, variables, x, stop_s=stop_s, top=top):
                    yield Rows(stack(rows), Constraint("stop_s"))

    def _add_loads(self, model: Model, variables: AxisVariables, x: Array) -> list[Dual]:
        """Add the rows that need the mechanism. Returns this axis's terms of the goal."""
        name = variables.name
        aimed = name in self.references and self.goal in ("rms_torque", "energy", "vibration")
        limited = {
            k for k in ("tool_acc", *MOTOR, "vibration") if Constraint(k, name) in self.bounds
        }
        if not aimed and not limited:
            return []
        ringing = "vibration" in limited or (aimed and self.goal == "vibration")
        mode = self.problem_spec.modes[name] if ringing else None
        nodes = variables.nodes(x, 0.4 / mode.high_hz if mode else math.inf)
        period = Dual.of(x, PERIOD)
        load, reduction = (
            load_with_gradient(variables.drive, nodes),
            Dual.of(x, variables.reduction),
        )
        effort_at = partial(effort_of, variables.drive, load, reduction=reduction)
        effort = effort_at(nodes)
        model.rows += self._ramp_rows(variables, nodes, effort_at)
        mean_square = (effort.torque**2 * nodes.weight).total() / period
        power = effort.torque * effort.speed * nodes.weight
        sides = list(self._ringing(model, variables, x, nodes, effort)) if mode else []
        for kind in sorted(limited):
            constraint = Constraint(kind, name)
            limit = self.bounds[constraint]
            if kind == "rms_torque":
                excess = (mean_square + (1e-6 * limit) ** 2) ** 0.5 / limit - 1.0
            elif kind == "braking_power":
                excess = (power * -(power.value < 0).astype(float)).total() / period / limit - 1.0
            elif kind == "vibration":
                if not sides:
                    continue
                # Far from the limit, a row of order 1 keeps the prices in their order.
                worst = max(float(each.value.max()) for each in sides)
                excess = (stack(sides) - limit) / (10 * max(limit, worst))
            else:
                excess = both_ways(_load_share(kind, variables, effort, limit))
            model.rows.append(Rows(excess, constraint))
        if self.problem_spec.settings.of(name).size_gear and self.goal != "rms_torque":
            _add_cost(model, mean_square + 1e-12, 0.004)  # where the goal leaves a choice: coolest
        if not aimed:
            return []
        terms = {"rms_torque": [mean_square], "energy": [power], "vibration": sides}[self.goal]
        return [stack(terms) / self.references[name]]

    def _ramp_rows(
        self, variables: AxisVariables, nodes: Nodes, effort_at: Callable[[Nodes], Effort]
    ) -> Iterator[Rows]:
        """The motor and the tool keep their reserve in a quick stop and in a start too."""
        spec, stop, name = self.problem_spec, Constraint("stop_s"), variables.name
        for kind in RAMP_LOADS if stop in self.bounds else ():
            if (steady := Constraint(kind, name)) not in spec.bounds:
                continue
            # A steady limit that was backed off is met by the motion, and says nothing of a ramp.
            limit = max(spec.bounds[steady], self.bounds[steady]) * (1 - _RAMP_HEADROOM)
            backed_off = self.bounds.get(in_ramps(kind, name), math.inf)

            def share_of(
                ramped: Nodes, kind: str = kind, most: float = min(limit, backed_off)
            ) -> Dual:
                return _load_share(kind, variables, effort_at(ramped), most)

            stop_s = self.bounds[stop]
            start_s = spec.ramp_s * stop_s / spec.bounds[stop]
            excess, crawl = ramp_load_excess(
                spec.controller, nodes, share_of, stop_s=stop_s, start_s=start_s
            )
            # If the motor is too weak at a crawl, more time to stop does not help.
            own = backed_off < limit or crawl > 1
            yield Rows(excess, in_ramps(kind, name) if own else stop)

    def _ringing(
        self, model: Model, variables: AxisVariables, x: Array, nodes: Nodes, effort: Effort
    ) -> Iterator[Dual]:
        impulse = effort.tool_acc * nodes.weight
        for parts in variables.arrivals:
            inside = np.isin(nodes.part, parts)
            next_cycle = (nodes.part[inside] < parts[0]).astype(float)
            time = nodes.time[inside] + Dual.of(x, PERIOD) * next_cycle
            yield residual_sides(
                model, self.problem_spec.modes[variables.name], time, impulse[inside]
            )

    def _add_goal(self, model: Model, parts: list[Dual]) -> None:
        smoothing = model.goal
        if self.goal == "rms_torque":
            _add_cost(model, stack(parts).total() + 1e-12, 0.5)
        elif self.goal == "energy":
            # The energy that is drawn is the positive part of each node's work.
            work = stack(parts)
            drawn = float(work.value.clip(0).sum()) + 1e-9
            model.rows.append(Rows(work * (100 / drawn), price=0.01, each=True))
            model.goal += math.log(drawn)
        elif self.goal == "vibration":
            left = 1e-9
            for name, sides in zip(self.references, parts, strict=True):
                floor = (
                    least_vibration(self.problem_spec.machine.axes[name]) / self.references[name]
                )
                worst = max(float(sides.value.max()), floor)
                now, left = worst + _STILL_ENOUGH, left + worst
                model.rows.append(Rows((sides - floor) / now, price=1.0))
                model.goal += math.log(now)
            model.score = math.log(left)
        if self.goal in ("rms_torque", "energy"):
            model.score = model.goal - smoothing

    def _gap_rows(self, x: Array) -> Iterator[Rows]:
        for gap in self.problem_spec.gaps:
            if (least := self.bounds.get(gap.constraint)) is None:
                continue
            first, second = (self.axes[n].event(x, angle) for n, angle in (gap.first, gap.second))
            per_deg = Dual.of(x, PERIOD) * (1 / CYCLE_DEG)
            if gap.constraint.kind == "interlock":
                same = gap.first[0] == gap.second[0] and abs(gap.first[1] - gap.second[1]) < 1e-6
                needed = per_deg * (least + ROUNDING_DEG * (not same))
            else:
                needed = per_deg * ROUNDING_DEG + least
            yield Rows((first + needed - second) / x[PERIOD], gap.constraint)


def _load_share(kind: str, variables: AxisVariables, effort: Effort, limit: float) -> Dual:
    """The tool's acceleration, or the motor's speed or torque, as a signed share of its limit."""
    if kind == "tool_acc":
        return effort.tool_acc / limit
    servo = variables.outline.axis.spec.servo
    assert servo
    if kind == "motor_speed":
        return effort.speed / (limit * RPM)
    return envelope_share(servo.motor, effort) * (servo.motor.peak_torque_nm / limit)


def _velocities(variables: AxisVariables, x: Array) -> Dual:
    """At the knots, and inside each span at its middle and at its top, if it has one."""
    spans = variables.cubics(x, variables.spans)
    first, second = spans.acc.value, spans.end_acc.value
    top = np.divide(first, first - second, out=np.full(len(first), 0.5), where=first * second < 0)
    return stack([Dual.of(x, variables.index[VEL]), spans.at(top)[1], spans.at(0.5)[1]])


def _add_cost(model: Model, value: Dual, weight: float) -> None:
    """Add the logarithm of a value to the goal."""
    model.costs.append(value * (weight / value.value))
    model.goal += weight * math.log(value.value[0])
