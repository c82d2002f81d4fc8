"""Cam tables as files for other programs, each proved by reading it back."""

from diecam.hw.export.exporter import Export, export
from diecam.hw.export.model import ExportOptions
from diecam.hw.export.proof import Proof
from diecam.hw.export.registry import FORMATS
from diecam.hw.export.writer import Written, write_export

__all__ = ["FORMATS", "Export", "ExportOptions", "Proof", "Written", "export", "write_export"]
