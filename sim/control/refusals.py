"""The controller's refusals and faults, as findings."""

from diecam.ccore import Fault, FaultReport, Refused
from diecam.errors import DesignError
from diecam.profiles import Finding, Machine
from diecam.sim.control.program import ControllerKeyError, Program

_SMOOTHER = "Use a finer encoder or a lower filter_hz, or lower the rate."
_REMEDIES = {
    Fault.FOLLOWING_ERROR: "Lower the rate, lengthen the ramps, or allow more in following_error.",
    Fault.INTERLOCK: "Retime the two axes, so that their setpoints keep clear of each other.",
    Fault.TRAVEL: "Shorten the stroke or the offset, or allow more travel.",
    Fault.ENCODER_JUMP: "Clean the encoder's signal, or raise max_step_counts.",
    Fault.ENCODER_STALL: "Clean the encoder's signal, or lower filter_hz.",
    Fault.OVERSPEED: f"Raise max_rate_per_hour, as far as the limits allow. {_SMOOTHER}",
}


def not_taken(kind: str, error: DesignError) -> Finding:
    """The last sentence of an error is its remedy."""
    cause, stop, remedy = str(error).rpartition(". ")
    message, remedy = (f"{cause}.", remedy) if stop else (remedy, "")
    axis = error.axis if isinstance(error, Refused | ControllerKeyError) else None
    value, limit = (
        (error.value, error.limit) if isinstance(error, ControllerKeyError) else (None, None)
    )
    return Finding(
        "error", kind, message, remedy, axis=axis, master_deg=None, value=value, limit=limit
    )


def tripped(fault: FaultReport, following_encoder: bool) -> Finding:
    """The finding for a fault that stopped the machine."""
    other = _SMOOTHER if following_encoder else "Lower the rate, or lengthen the ramps."
    return Finding(
        "error",
        "fault",
        f"The controller stops the machine. {fault.message}",
        _REMEDIES.get(fault.reason, other),
        axis=fault.axis,
        master_deg=fault.master_deg,
        value=fault.value,
        limit=fault.limit,
        cycle=fault.cycle,
    )


def require_rate(program: Program) -> None:
    """Raises ControllerKeyError if the controller would refuse the machine's own rate."""
    rate, highest = program.rate_per_hour, program.config.highest_rate_per_hour
    if rate > highest:
        raise ControllerKeyError(
            f"The rate of {rate:,.7g} per hour is above controller.max_rate_per_hour = "
            f"{highest:.7g}. Lower the rate, or raise that.",
            None,
            rate,
            highest,
        )


def refusal_findings(machine: Machine) -> list[Finding]:
    """Whether the controller takes the machine. Raises InputError beyond one of its own limits."""
    try:
        require_rate(Program.from_machine(machine))
    except DesignError as error:
        return [not_taken("refused", error)]
    return []
