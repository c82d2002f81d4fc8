import hashlib
import os

import pytest
from hypothesis import HealthCheck, settings
from support import NO_VENDOR_FILE, SHARED

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def own_state_folder(tmp_path_factory, request, monkeypatch):
    """No test meets the user's records of drives, or those of another test."""
    name = hashlib.sha256(request.node.nodeid.encode()).hexdigest()[:16]
    monkeypatch.setenv("DIECAM_STATE_DIR", str(tmp_path_factory.getbasetemp() / "state" / name))


def fail_skip_in_ci(report):
    """Only a clone without ../shared may skip in CI, and only the tests of vendor files."""
    if os.environ.get("CI") and report.skipped:
        if NO_VENDOR_FILE in str(report.longrepr) and not SHARED.exists():
            return report
        report.outcome = "failed"
        report.longrepr = f"CI has everything, so nothing may skip: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return fail_skip_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return fail_skip_in_ci((yield))
