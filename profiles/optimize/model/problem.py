"""All axes as one problem: the demands as rows, and the goal."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from diecam.profiles.motion.jet import Array
from diecam.profiles.optimize.model.candidate import ACC, VEL, Draft
from diecam.profiles.optimize.model.constraints import CEILINGS, MOTOR, Bounds, Demand
from diecam.profiles.optimize.model.dual import Lin, stack
from diecam.profiles.optimize.model.effort import Effort, Nodes
from diecam.profiles.optimize.model.problem_spec import Brief
from diecam.profiles.optimize.model.stopping import stop_excess, top_speed
from diecam.profiles.optimize.model.variables import PERIOD, Track
from diecam.profiles.optimize.model.vibration import residual_sides
from diecam.profiles.optimize.solve.solver import Model, Rows
from diecam.profiles.schema.machine import MIN_RATE_PER_HOUR
from diecam.profiles.schema.plant import RPM
from diecam.profiles.verify.limits import ORDERS
from diecam.units import CYCLE_DEG

ROUNDING_DEG = 0.004  # added to each margin, since the file's angles have three decimals

# What a goal gives up for smoothness: 1 % less roughness is worth this share of 1 % of the goal.
# It also settles the shape of the moves that the goal does not care about.
_SMOOTHING = {"rate": 0.002, "rms_torque": 0.004, "energy": 0.01, "vibration": 0.1}
_ANCHOR = 1e-4
_STILL_ENOUGH = 0.02  # of the given motion's vibration. Below that, little more is to be gained


def both_ways(share: Lin) -> Lin:
    return stack([share, -share]) - 1.0


class Problem:
    """`references` scale each aimed axis's part of the goal."""

    def __init__(
        self, brief: Brief, draft: Draft, bounds: Bounds, goal: str, references: Mapping[str, float]
    ) -> None:
        self.brief, self.bounds, self.goal, self.references = brief, bounds, goal, references
        self.tracks: dict[str, Track] = {}
        values = [np.array([draft.period_s])]
        for name, parts in draft.parts.items():
            counts, offset = [knots.shape[1] for knots in parts], sum(map(len, values))
            track = Track(brief.outlines[name], brief.drives[name], counts, offset)
            values.append(track.pack(parts, draft.reductions[name]))
            self.tracks[name] = track
        self.start = np.concatenate(values)

    def draft(self, x: Array) -> Draft:
        parts = {name: track.unpack(x) for name, track in self.tracks.items()}
        reductions = {name: float(x[track.reduction]) for name, track in self.tracks.items()}
        return Draft(float(x[PERIOD]), parts, reductions)

    def model(self, x: Array) -> Model:
        free = np.full(len(x), np.inf)
        model = Model(np.full(len(x), x[PERIOD]), free.copy(), -free, free.copy())
        period = Lin.of(x, PERIOD)
        model.share[PERIOD], model.high[PERIOD] = 0.7, 3600 / MIN_RATE_PER_HOUR
        if self.goal == "rate":
            _add_cost(model, period, 1.0)
            model.score = math.log(x[PERIOD])
            for demand, ceiling in self.bounds.items():
                if demand.kind in CEILINGS:
                    model.rows.append(Rows((3600 / ceiling - period) / x[PERIOD], demand))
        else:
            model.low[PERIOD] = model.high[PERIOD] = x[PERIOD]
        parts: list[Lin] = []
        for number, (name, track) in enumerate(self.tracks.items()):
            track.bound(x, model, self.brief.settings.of(name).size_gear)
            model.rows += track.motion_rows(x, model.scale)
            model.rows += track.timing_rows(x, _ANCHOR * (1 + 0.5**number))
            model.rows += self._dwell_rows(track, x)
            model.rows += self._kinematic_rows(track, x)
            parts += self._add_loads(model, track, x)
            if track.moves:
                _add_cost(model, track.roughness(x), _SMOOTHING.get(self.goal, 0.0))
        self._add_goal(model, parts)
        model.rows += self._stop_rows(x)
        model.rows += self._gap_rows(x)
        return model

    def _bound(self, kind: str, track: Track, number: int = 0) -> tuple[Demand, float | None]:
        demand = Demand(kind, track.name, number)
        return demand, self.bounds.get(demand)

    def _dwell_rows(self, track: Track, x: Array) -> Iterator[Rows]:
        for demand, least in self.bounds.items():
            if demand.axis == track.name and demand.kind in ("min_deg", "min_s"):
                length = track.duration(x, demand.number)
                if demand.kind == "min_deg":
                    yield Rows(
                        (Lin.of(x, PERIOD) * (least / CYCLE_DEG) - length) / x[PERIOD], demand
                    )
                else:
                    yield Rows((least - length) / x[PERIOD], demand)

    def _kinematic_rows(self, track: Track, x: Array) -> Iterator[Rows]:
        for kind, order in ORDERS.items():
            demand, limit = self._bound(kind, track)
            if not limit:
                continue
            if kept := track.kept_peaks[order - 1]:
                least_s = CYCLE_DEG * (kept / limit) ** (1 / order)
                yield Rows((least_s - Lin.of(x, PERIOD)) * (order / x[PERIOD]), demand)
            if not track.moves:
                continue
            if kind == "jerk":
                spans = track.cubics(x, track.spans)
                rise, length = (spans.end_acc - spans.acc) / limit, spans.length
                typical = np.tile(np.maximum(length.value, np.abs(rise.value)), 2)
                yield Rows(stack([rise - length, -rise - length]) / typical, demand)
            else:
                values = _velocities(track, x) if kind == "vel" else Lin.of(x, track.index[ACC])
                yield Rows(both_ways(values / limit), demand)

    def _stop_rows(self, x: Array) -> Iterator[Rows]:
        controller, stop_s = self.brief.controller, self.bounds.get(Demand("stop_s"))
        if controller and stop_s:
            stated = self.brief.machine.spec.controller.max_rate_per_hour
            top = top_speed(controller, self.tracks.values(), x, stated)
            for track in self.tracks.values():
                if rows := stop_excess(controller, track, x, stop_s, top):
                    yield Rows(stack(rows), Demand("stop_s"))

    def _add_loads(self, model: Model, track: Track, x: Array) -> list[Lin]:
        """Add the rows that need the mechanism. Returns this axis's terms of the goal."""
        name = track.name
        aimed = name in self.references and self.goal in ("rms_torque", "energy", "vibration")
        limited = {k for k in ("tool_acc", *MOTOR, "vibration") if Demand(k, name) in self.bounds}
        if not aimed and not limited:
            return []
        ringing = "vibration" in limited or (aimed and self.goal == "vibration")
        mode = self.brief.modes[name] if ringing else None
        nodes = track.nodes(x, 0.4 / mode.high_hz if mode else math.inf)
        drive, period = track.drive, Lin.of(x, PERIOD)
        effort = drive.effort(nodes, drive.sloped_loads(nodes), Lin.of(x, track.reduction))
        mean_square = (effort.torque**2 * nodes.weight).total() / period
        power = effort.torque * effort.speed * nodes.weight
        sides = list(self._ringing(model, track, x, nodes, effort)) if mode else []
        for kind in sorted(limited):
            demand = Demand(kind, name)
            limit = self.bounds[demand]
            if kind == "tool_acc":
                excess = both_ways(effort.tool_acc / limit)
            elif kind == "rms_torque":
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
                excess = self._motor_excess(kind, track, effort, limit)
            model.rows.append(Rows(excess, demand))
        if self.brief.settings.of(name).size_gear and self.goal != "rms_torque":
            _add_cost(model, mean_square + 1e-12, 0.004)  # where the goal leaves a choice: coolest
        if not aimed:
            return []
        terms = {"rms_torque": [mean_square], "energy": [power], "vibration": sides}[self.goal]
        return [stack(terms) / self.references[name]]

    @staticmethod
    def _motor_excess(kind: str, track: Track, effort: Effort, limit: float) -> Lin:
        servo = track.outline.axis.spec.servo
        assert servo
        if kind == "motor_speed":
            return both_ways(effort.speed / (limit * RPM))
        return both_ways(track.drive.envelope_share(effort) * (servo.motor.peak_torque_nm / limit))

    def _ringing(
        self, model: Model, track: Track, x: Array, nodes: Nodes, effort: Effort
    ) -> Iterator[Lin]:
        impulse = effort.tool_acc * nodes.weight
        for parts in track.arrivals:
            inside = np.isin(nodes.part, parts)
            next_cycle = (nodes.part[inside] < parts[0]).astype(float)
            time = nodes.time[inside] + Lin.of(x, PERIOD) * next_cycle
            yield residual_sides(model, self.brief.modes[track.name], time, impulse[inside])

    def _add_goal(self, model: Model, parts: list[Lin]) -> None:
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
            for sides in parts:
                now = float(sides.value.max()) + _STILL_ENOUGH
                model.rows.append(Rows(sides / now, price=1.0))
                model.goal += math.log(now)
            model.score = math.log(sum(float(sides.value.max()) for sides in parts) + 1e-9)
        if self.goal in ("rms_torque", "energy"):
            model.score = model.goal - smoothing

    def _gap_rows(self, x: Array) -> Iterator[Rows]:
        for gap in self.brief.gaps:
            if (least := self.bounds.get(gap.demand)) is None:
                continue
            first, second = (self.tracks[n].event(x, angle) for n, angle in (gap.first, gap.second))
            per_deg = Lin.of(x, PERIOD) * (1 / CYCLE_DEG)
            if gap.demand.kind == "interlock":
                same = gap.first[0] == gap.second[0] and abs(gap.first[1] - gap.second[1]) < 1e-6
                needed = per_deg * (least + ROUNDING_DEG * (not same))
            else:
                needed = per_deg * ROUNDING_DEG + least
            yield Rows((first + needed - second) / x[PERIOD], gap.demand)


def _velocities(track: Track, x: Array) -> Lin:
    """At the knots, and inside each span at its middle and at its top, if it has one."""
    spans = track.cubics(x, track.spans)
    first, second = spans.acc.value, spans.end_acc.value
    top = np.divide(first, first - second, out=np.full(len(first), 0.5), where=first * second < 0)
    return stack([Lin.of(x, track.index[VEL]), spans.at(top)[1], spans.at(0.5)[1]])


def _add_cost(model: Model, value: Lin, weight: float) -> None:
    """Add the logarithm of a value to the goal."""
    model.costs.append(value * (weight / value.value))
    model.goal += weight * math.log(value.value[0])
