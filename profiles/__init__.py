"""What should move: motion laws, mechanisms, the machine file, tables and checks."""

from diecam.profiles.analysis.kinematics import kinematics
from diecam.profiles.analysis.mechanism import mechanisms
from diecam.profiles.analysis.ranking import rank_laws
from diecam.profiles.analysis.sketch import sketches
from diecam.profiles.machine.axis import Axis
from diecam.profiles.machine.machine import Machine
from diecam.profiles.machine.reader import load, loads
from diecam.profiles.motion.coefficients import law_coefficients
from diecam.profiles.motion.curve import Curve
from diecam.profiles.motion.jet import Jet
from diecam.profiles.tables.table import Table
from diecam.profiles.verify.checks import CheckResult, check
from diecam.profiles.verify.finding import Finding

__all__ = [
    "Axis",
    "CheckResult",
    "Curve",
    "Finding",
    "Jet",
    "Machine",
    "Table",
    "check",
    "kinematics",
    "law_coefficients",
    "load",
    "loads",
    "mechanisms",
    "rank_laws",
    "sketches",
]
