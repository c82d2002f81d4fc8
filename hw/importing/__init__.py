"""Other programs' cam tables as machine files."""

from diecam.hw.importing.importer import Import, ImportedAxis, import_table
from diecam.hw.importing.options import ImportOptions

__all__ = ["Import", "ImportOptions", "ImportedAxis", "import_table"]
