"""Beckhoff TwinCAT, library Tc2_MC2_Camming: a motion function."""

from diecam.hw.export.iec import Dialect, read_program, write_program, xyva
from diecam.hw.export.methods import QUINTICS
from diecam.hw.export.model import Format, PlacedCam


def _elements(cam: PlacedCam) -> list[dict[str, str]]:
    assert cam.points.straight is not None
    values = xyva(cam.points, ("MasterPos", "SlavePos", "SlaveVelo", "SlaveAcc"))
    straight = [*cam.points.straight, True]
    return [
        {
            "PointIndex": str(at + 1),
            # POLYNOM5 without _MM would go from rest to rest.
            "FunctionType": "MOTIONFUNCTYPE_" + ("POLYNOM1" if straight[at] else "POLYNOM5_MM"),
            "PointType": "MOTIONPOINTTYPE_MOTION",
            "RelIndexNextPoint": "1" if at + 1 < len(values) else "0",
            **point,
            "SlaveJerk": "0.0",
        }
        for at, point in enumerate(values)
    ]


def _reference(cam: PlacedCam, array: str) -> dict[str, str]:
    return {
        "pArray": f"ADR({array})",
        "ArraySize": f"SIZEOF({array})",
        "TableType": "MC_TABLETYPE_MOTIONFUNCTION",
        "NoOfRows": str(len(cam.points)),
        "NoOfColumns": "1",
    }


DIALECT = Dialect("MC_MotionFunctionPoint", 1, _elements, _reference)

FORMAT = Format(
    "twincat",
    ".st",
    QUINTICS,
    lambda cams: write_program(cams, DIALECT),
    read_program,
    slave_offset="Give SlaveOffset := {}",
    cyclic="Use MC_CamTableSelect with Periodic := TRUE, and MC_CamIn with MC_STARTMODE_ABSOLUTE.",
    advancing="Use MC_CamTableSelect with Periodic := TRUE, and MC_CamIn with a relative slave: "
    "MC_STARTMODE_MASTERABS_SLAVEREL.",
)
