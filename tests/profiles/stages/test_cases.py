import pytest
from support import CASES
from support.machines import assert_matches_expected

EXPECTED = sorted(path.stem for path in (CASES / "expected").glob("*.csv"))


@pytest.mark.parametrize("name", EXPECTED)
def test_every_case_matches_its_50_digit_result(name):
    assert_matches_expected(*name.split("."))
