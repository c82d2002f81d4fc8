"""What every check and simulation reports."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    """Something wrong or worth knowing. Only an error fails the design."""

    severity: Literal["error", "warning"]
    kind: str
    message: str  # with the place, the value and the limit
    remedy: str
    axis: str | None = None
    master_deg: float | None = None
    value: float | None = None
    limit: float | None = None
    cycle: int | None = None  # of a simulation
