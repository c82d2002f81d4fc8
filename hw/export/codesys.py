"""CODESYS SoftMotion, library SM3_Basic: an XYVA cam."""

from diecam.hw.export.iec import Dialect, read_program, write_program, xyva
from diecam.hw.export.methods import QUINTICS
from diecam.hw.export.model import Format, PlacedCam
from diecam.hw.export.source import real


def _reference(cam: PlacedCam, array: str) -> dict[str, str]:
    return {
        "byType": "3",
        "nElements": str(len(cam.points)),
        "xStart": "0.0",
        "xEnd": real(cam.task.master_per_cycle),
        "pce": f"ADR({array})",
    }


DIALECT = Dialect(
    "SMC_CAMXYVA", 0, lambda cam: xyva(cam.points, ("dX", "dY", "dV", "dA")), _reference
)

FORMAT = Format(
    "codesys",
    ".st",
    QUINTICS,
    lambda cams: write_program(cams, DIALECT),
    read_program,
    max_points=32_767,  # nElements is an INT
    slave_offset="Give MC_CamIn SlaveOffset := {}",
    cyclic="Use MC_CamTableSelect with Periodic := TRUE and SlaveAbsolute := TRUE.",
    advancing="Use MC_CamTableSelect with Periodic := TRUE and a relative slave: "
    "SlaveAbsolute := FALSE.",
)
