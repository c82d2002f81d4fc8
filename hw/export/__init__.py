"""Cam tables as files for other programs, each proved by reading it back."""

from diecam.hw.export.exporter import FORMATS, Export, export
from diecam.hw.export.model import ExportOptions
from diecam.hw.export.proof import Proof

__all__ = ["FORMATS", "Export", "ExportOptions", "Proof", "export"]
