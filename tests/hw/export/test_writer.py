"""`write_export`: the command's work as one call."""

import pytest
from support import CASES

from diecam.errors import InputError
from diecam.hw.export import export, write_export
from diecam.profiles import load

TIMING = load(CASES / "timing.toml")


def test_the_file_has_the_bytes_of_export(tmp_path):
    written = write_export(TIMING, tmp_path / "press.st", axis="press", format="twincat")
    assert written.files == (tmp_path / "press.st",) and written.warning is None
    assert written.files[0].read_bytes() == export(TIMING, "press", "twincat").content


def test_a_machine_that_fails_is_written_with_a_warning(tmp_path, caplog):
    written = write_export(TIMING.at_rate(9000), tmp_path / "press.csv", axis="press")
    assert written.format == "csv" and "fails its check" in written.warning
    assert written.warning in caplog.text


def test_an_unknown_format_writes_nothing(tmp_path):
    with pytest.raises(InputError, match="twincat"):
        write_export(TIMING, tmp_path / "press.st", axis="press", format="twincad")
    assert not list(tmp_path.iterdir())
