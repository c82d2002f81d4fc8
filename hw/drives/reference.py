"""Whether a drive's position can be trusted, from what it says and what the host remembers.

A drive knows whether it was homed or reset. It does not know that an alarm has been cleared since,
or that the file has changed, so the host keeps a record.
"""

from typing import Any

from diecam.hw.drives.base import DriveAxis, PositionCounter
from diecam.hw.drives.records import Record, Records, UnreadableRecord
from diecam.hw.drives.results import DriveInfo
from diecam.hw.session.reference import CHANGED, HOME_MOVED, NOT_HOMED, AxisStatus, home_has_moved

RESET = "its drive has been reset or turned off since it was referenced"
NEVER_HOMED = "the file states its homing, and that has not been done yet"
SHIFTED = "its counter was set before the file said that its encoder is absolute"
UNFINISHED = "its homing did not come to an end"
MAY_HAVE_WRAPPED = "a run that could wrap its counter did not come to an end"


class Reference:
    """Of one axis, as its drive was found. `cause` is why it is not referenced, or else None."""

    def __init__(
        self, machine: str, axis: DriveAxis[Any], info: DriveInfo, place: str, records: Records
    ) -> None:
        self.axis, self.info, self._records = axis, info, records
        spec = axis.spec
        # An axis that is left out is the first one.
        address = f"{getattr(spec, 'node', 0)}.{getattr(spec, 'axis', None) or 'a'}"
        self._stated = Record(
            drive=f"{spec.type} {info.serial or place} {address}",
            machine=machine,
            axis=axis.name,
            unit=axis.unit,
            scale=getattr(spec, "units_per_turn", None) or spec.counts_per_unit,
            zero=getattr(spec, axis.zero_key),
            home=axis.home_position,
            absolute=spec.absolute_encoder,
        )
        self._record: Record | None = None
        self._unreadable = False
        try:
            self._record = records.get(self._stated.drive)
            self.cause = self._doubt()
        except UnreadableRecord as error:
            self._unreadable, self.cause = True, f"its record, {error}, cannot be read"

    def _doubt(self) -> str | None:
        info, record, stated = self.info, self._record, self._stated
        if info.lost:
            return _alarm(info.lost)
        if info.homed is False and not self.axis.spec.absolute_encoder:
            # Some drives drop their flag at an alarm, which is then the better answer.
            return (info.restarted is False and record and record.lost) or NOT_HOMED
        if record is None:
            if any(
                (each.machine, each.axis) == (stated.machine, stated.axis) for each in self._records
            ):
                return f"{CHANGED} (it was on another drive or port)"
            return NEVER_HOMED if self.axis.states_homing else None
        if record.unhomed and not (info.homed or stated.absolute):
            return NOT_HOMED
        if stated.absolute and record.taught and not record.absolute:
            return SHIFTED
        homed_anew = record.lost_until_reset and info.restarted and info.homed
        if record.lost and not homed_anew:
            return record.lost
        if self._reset:
            return RESET
        for key in ("axis", "unit", "scale", "zero"):
            if (was := getattr(record, key)) != getattr(stated, key):
                if key == "zero" and record.wrapped:
                    return f"its counter has wrapped, and the file needs zero_counts = {was:.0f}"
                shown = f"'{was}'" if isinstance(was, str) else f"{was:.12g}"
                return f"{CHANGED} (its drive was referenced with the {key} {shown})"
        if self.axis.states_homing and not record.taught:
            return NEVER_HOMED
        return HOME_MOVED if home_has_moved(record.home, stated.home) else None

    @property
    def _reset(self) -> bool:
        """A drive that says it is homed after a reset was homed by other means. That is as good,
        unless the zero was taught."""
        info, record = self.info, self._record
        if record is None or self.axis.spec.absolute_encoder:
            return False
        if info.homed is False:
            return record.taught
        return bool(info.restarted) and (info.homed is None or record.taught)

    @property
    def unchecked(self) -> bool:
        """Whether it is referenced only by the word of the file."""
        told = self.info.homed or (self._record and self.info.restarted is not None)
        return not (self.cause or told or self.axis.spec.absolute_encoder)

    @property
    def drive(self) -> str:
        return self._stated.drive

    @property
    def master_deg(self) -> float | None:
        return self._record.master_deg if self._record else None

    @property
    def status(self) -> AxisStatus:
        info = self.info
        return AxisStatus(
            axis=info.axis,
            unit=self.axis.unit,
            position=info.position,
            referenced=self.cause is None,
            cause=self.cause,
            powered=info.powered,
            fault=info.fault,
            inputs=info.inputs,
            protection=info.protection,
        )

    @property
    def counter_is_set(self) -> bool:
        """Whether diecam has shifted the counter since the drive's last reset."""
        record = self._record
        return bool(record and record.taught and not record.absolute and not self.info.restarted)

    def keep_doubt(self, armed: bool = False) -> None:
        """Write down what the drive will forget once it is cleared or turned on."""
        if armed and self.info.homed is False and not self._stated.absolute:
            self._change(unhomed=True)  # some drives tell this only in their homing mode
        if self.info.lost:
            self.note_alarm(self.info.lost)
        elif self._reset and self._record and not self._record.lost:
            self._change(lost=RESET, lost_until_reset=False)

    def note_alarm(self, alarm: str, *, since_enable: bool = False) -> None:
        record, marked = self._record, since_enable or self.info.restarted is False
        for_good = self.axis.states_homing or self.axis.spec.absolute_encoder
        if record:
            for_good |= record.taught or bool(record.lost and not record.lost_until_reset)
        self._change(lost=_alarm(alarm), lost_until_reset=marked and not for_good)

    def begin_move(self, counter: PositionCounter | None, reach: tuple[float, float]) -> None:
        """From its first move on, a drive is held to the keys that it ran with."""
        if self.cause is None:
            # This is written first, because a host that dies cannot say where the zero went.
            wraps = counter is not None and counter.can_lose_zero(reach)
            lost = MAY_HAVE_WRAPPED if wraps else None
            self._change(lost=lost, lost_until_reset=False, unhomed=False)

    def end_move(
        self, counter: PositionCounter | None, position: float, master_deg: float | None
    ) -> None:
        if self.cause is not None:
            return
        changes: dict[str, Any] = {"lost": None}
        if master_deg is not None:
            changes["master_deg"] = master_deg % 360
        if counter and (zero := counter.zero_at(position)) != counter.zero_counts:
            changes |= {"zero": float(zero), "taught": True, "wrapped": True}
        self._change(**changes)

    def begin_homing(self) -> None:
        """The drive's flag comes on before the counter is set by the file's zero."""
        self._unreadable = False
        self._change(lost=UNFINISHED, lost_until_reset=False)

    def end_homing(self) -> None:
        self._record = self._stated.model_copy(update={"taught": True})
        self._records.put(self._record)

    def _change(self, **changes: Any) -> None:
        record = (self._record or self._stated).model_copy(update=changes)
        if record != self._record and not self._unreadable:
            self._records.put(record)
            self._record = record


def _alarm(text: str) -> str:
    return f"its drive reported {text}"
