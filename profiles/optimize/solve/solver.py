"""Sequential linear programming: each step is one call of HiGHS, inside move limits.

Every row has a price at which it may be broken. So each step has a solution, a start that breaks
the constraints is no special case, and constraints that conflict show in the multipliers.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from diecam.profiles.motion.jet import Array, Index
from diecam.profiles.optimize.model.dual import Dual

FIRM = 1e3  # the price of breaking a constraint. The goal is of order 1, and so are the rows
RIGID = 1e4  # of breaking what makes the numbers a motion at all

FIRST_REACH = 0.3
LAST_REACH = 1e-3

_highs: Callable[..., Any] = linprog  # its stubs lack sparse matrices


@dataclass(frozen=True)
class Rows:
    """`excess` is to be at most zero or, if `equal`, zero."""

    excess: Dual
    constraint: Hashable = None
    price: float = FIRM
    equal: bool = False
    each: bool = False  # the price is paid on every row, and not just on the worst

    @property
    def broken_by(self) -> float:
        over = np.abs(self.excess.value) if self.equal else self.excess.value.clip(0)
        return float(over.sum() if self.each or self.equal else over.max(initial=0.0))


@dataclass
class Model:
    """A problem as seen from one point."""

    scale: Array  # a typical size of each unknown
    share: Array  # of its scale that an unknown may move at full reach; infinite if it just follows
    low: Array
    high: Array
    goal: float = 0.0  # a logarithm, so that a gain is a share
    score: float = 0.0  # the same without the terms that only smooth
    costs: list[Dual] = field(default_factory=list)
    rows: list[Rows] = field(default_factory=list)
    helpers: list[Dual] = field(default_factory=list)

    def helper(self, value: Dual) -> Dual:
        """The same values as unknowns of their own, so that many rows share one wide formula."""
        first = len(self.scale) + sum(map(len, self.helpers))
        self.helpers.append(value)
        return Dual(value.value, first + np.arange(len(value))[:, None], np.ones((len(value), 1)))

    @property
    def fault(self) -> float:
        firm = (rows for rows in self.rows if rows.price >= FIRM)
        return max((rows.broken_by for rows in firm), default=0.0)


class Problem(Protocol):
    def model(self, x: Array) -> Model: ...


@dataclass(frozen=True)
class Solution:
    x: Array
    score: float
    fault: float  # by how much the worst firm row is broken
    pull: dict[Hashable, float]  # for each constraint, the sum of its multipliers
    broken: dict[Hashable, float]


def solve(
    problem: Problem,
    x: Array,
    reach: float = FIRST_REACH,
    steps: int = 90,
    last_reach: float = LAST_REACH,
    on_step: Callable[[float], None] = lambda share: None,
) -> Solution:
    """Improve `x` until the steps are small. It counts steps, never seconds, so it repeats."""
    first = reach
    own, last = np.full(len(x), reach), np.zeros(len(x))
    model = problem.model(x)
    goals, faults = [model.goal], [model.fault]
    pull: dict[Hashable, float] = {}
    for count in range(steps):
        found = _step(model, x, own)
        if found is None:
            break
        step, pull = found
        x = (x + step * model.scale).clip(model.low, model.high)
        moved = step / model.share
        model = problem.model(x)
        goals.append(model.goal)
        faults.append(model.fault)
        # An unknown that swings to and fro is near its place; one that keeps going is not.
        own *= np.where(moved * last < 0, 0.5, np.where(np.abs(moved) > 0.9 * own, 1.4, 1.0))
        last = moved
        if count >= 2:
            gained = abs(sum(goals[-4:-2]) - sum(goals[-2:])) / 2
            mending = faults[-1] > reach and faults[-1] < 0.95 * faults[-3]
            if gained < 0.02 * reach and not mending:
                reach *= 0.7
        # The last steps have to be small, since they leave errors of their square.
        reach = min(reach, last_reach * 2.0 ** min(steps - count - 2, 30))
        own = own.clip(reach / 50, reach)
        on_step(min(1.0, max(count / steps, np.log(first / reach) / np.log(first / last_reach))))
        if reach < last_reach or np.abs(moved).max() < 1e-7:
            break
    broken: dict[Hashable, float] = {}
    for rows in model.rows:
        if rows.price >= FIRM:
            broken[rows.constraint] = max(broken.get(rows.constraint, 0.0), rows.broken_by)
    return Solution(x, model.score, model.fault, pull, broken)


class _Block:
    """The equalities or the inequalities of a linear programme."""

    def __init__(self) -> None:
        self.entries: list[tuple[Array, Index, Index]] = []
        self.right: list[Array] = []
        self.owners: list[tuple[Hashable, Index]] = []
        self.count = 0

    def add(self, grad: Array, cols: Index, right: Array) -> Index:
        """Returns the numbers of the new rows."""
        at = self.count + np.arange(len(right))
        self.entries.append((grad.ravel(), np.repeat(at, cols.shape[1]), cols.ravel()))
        self.right.append(right)
        self.count += len(right)
        return at

    def matrix(self, width: int) -> "sparse.csr_array":
        values, rows, cols = (np.concatenate(part) for part in zip(*self.entries, strict=True))
        used = values != 0
        return sparse.csr_array((values[used], (rows[used], cols[used])), (self.count, width))


def _step(model: Model, x: Array, own: Array) -> tuple[Array, dict[Hashable, float]] | None:
    """The best step of the linear model, in scaled unknowns, and the pull of each constraint."""
    size = len(x)
    room = own * model.share
    likely = np.where(np.isfinite(room), room, own.max())
    cost = np.zeros(size)
    for term in model.costs:
        cost += np.bincount(term.cols.ravel(), term.grad.ravel(), size)
    prices = [cost * model.scale]
    blocks, width, scale = (_Block(), _Block()), size, model.scale
    for helper in model.helpers:
        grad, count = helper.grad * scale[helper.cols], len(helper)
        most = (np.abs(grad) * likely[helper.cols]).sum(axis=1) + 1e-300
        cols = np.column_stack([helper.cols, width + np.arange(count)])
        blocks[1].add(
            np.column_stack([grad / most[:, None], -np.ones(count)]), cols, np.zeros(count)
        )
        scale, likely = np.append(scale, most), np.append(likely, np.ones(count))
        prices.append(np.zeros(count))
        width += count
    unknowns = width
    for rows in model.rows:
        value, cols = rows.excess.value, rows.excess.cols
        grad = rows.excess.grad * scale[cols]
        if not rows.equal:  # leave out what this step cannot reach
            near = value + (np.abs(grad) * likely[cols]).sum(axis=1) > 0
            value, cols, grad = value[near], cols[near], grad[near]
        if not (count := len(value)):
            continue
        block = blocks[rows.equal]
        at = block.add(grad, cols, -value)
        block.owners.append((rows.constraint, at))
        slack = np.arange(count) * (rows.each or rows.equal)
        for sign in (-1.0, 1.0)[: 1 + rows.equal]:
            block.entries.append((np.full(count, sign), at, width + slack))
            prices.append(np.full(slack[-1] + 1, rows.price))
            width += slack[-1] + 1
    bounds = np.tile([0.0, np.inf], (width, 1))
    bounds[size:unknowns, 0] = -np.inf
    least, most = (model.low - x) / model.scale, (model.high - x) / model.scale
    bounds[:size, 0], bounds[:size, 1] = (-room).clip(least, most), room.clip(least, most)
    upper, equal = blocks
    for method in ("highs-ds", "highs-ipm"):
        found = _highs(
            np.concatenate(prices),
            upper.matrix(width) if upper.count else None,
            np.concatenate(upper.right) if upper.count else None,
            equal.matrix(width),
            np.concatenate(equal.right),
            bounds,
            method=method,
            options={"presolve": method == "highs-ipm", "maxiter": 20 * width},
        )
        if found.status == 0:
            break
    else:
        return None
    pull: dict[Hashable, float] = {}
    for block, duals in ((upper, found.ineqlin.marginals), (equal, found.eqlin.marginals)):
        for constraint, where in block.owners:
            pull[constraint] = pull.get(constraint, 0.0) + float(np.abs(duals[where]).sum())
    return found.x[:size], pull
