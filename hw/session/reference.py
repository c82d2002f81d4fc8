"""Whether the position of each axis is known. The rule is the same for boards and drives."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from diecam.errors import LinkError

NOT_HOMED = "it has not been homed since the power came on"
CHANGED = "its scale, its unit or its place in the file has changed"
HOME_MOVED = "the file gives its home a new position"


@dataclass(frozen=True)
class AxisStatus:
    """An axis as its board or drive reports it. Figures are in `unit`."""

    axis: str
    unit: str
    position: float | None  # it means something only if the axis is referenced
    referenced: bool
    cause: str | None = None  # why it is not referenced; goes after "because"
    powered: bool | None = None
    fault: str | None = None
    inputs: Mapping[str, bool] = field(default_factory=dict)
    protection: Mapping[str, str] = field(default_factory=dict)  # the drive's own


@dataclass(frozen=True)
class Status:
    """What `status` returns. Reading it moves and changes nothing."""

    device: str
    simulated: bool
    axes: tuple[AxisStatus, ...]
    master_deg: float | None = None
    fault: str | None = None  # the latched one, with its cause
    inputs: Mapping[str, bool] = field(default_factory=dict)

    @property
    def positions(self) -> dict[str, float]:
        """Of the axes that are referenced."""
        return {
            each.axis: each.position
            for each in self.axes
            if each.referenced and each.position is not None
        }


@dataclass(frozen=True)
class MoveResult:
    """What `jog` and `home` return."""

    moved: bool  # False without `arm`: there is only the plan
    plan: tuple[str, ...]
    before: Status
    after: Status
    interrupted: bool = False


def home_has_moved(before: float | None, now: float | None) -> bool:
    """Whether the file now gives an axis's home a position that it was not referenced with."""
    return now is not None and before != now


def require_referenced(axes: Iterable[AxisStatus]) -> None:
    """Refuse to put axes on their cams unless the position of each is known."""
    causes: dict[str | None, list[str]] = {}
    for each in axes:
        if not each.referenced:
            causes.setdefault(each.cause, []).append(f"'{each.axis}'")
    if causes:
        lost = " ".join(
            f"The position of {'each of ' * (len(names) > 1)}{' and '.join(names)} is not known, "
            f"because {cause}."
            for cause, names in causes.items()
        )
        raise LinkError(
            f"{lost} Nothing was moved. Run 'diecam home' first. If an axis has no homing, bring "
            "it to a known place with 'diecam jog', and run 'diecam home --teach AXIS=POSITION'."
        )
