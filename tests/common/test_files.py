import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from diecam.errors import InputError
from diecam.files import csv_text, open_whole, write_all


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(KeyboardInterrupt), open_whole(tmp_path / "a") as stream:
        stream.write(b"half")
        raise KeyboardInterrupt
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("a", "old")]


def test_no_file_is_written_if_one_of_them_cannot_be(tmp_path):
    (tmp_path / "b").mkdir()
    with pytest.raises(InputError, match="is a folder"):
        write_all({tmp_path / name: "new" for name in "abc"})
    assert [file.name for file in tmp_path.iterdir()] == ["b"]


@given(st.lists(st.floats(allow_nan=False)))
def test_csv_round_trips_doubles_and_keeps_names_as_text(values):
    header, *rows = csv.reader(io.StringIO(csv_text({'=1+"a",b': values})))
    assert header == ['\'=1+"a",b']
    assert [float(cell) for (cell,) in rows] == values
