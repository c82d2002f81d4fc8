import http.client
import re
import subprocess
import sys
from urllib.parse import urlsplit

import pytest
from support import CASES
from support.browser import chromium, drawn, opened

TIMING = (CASES / "timing.toml").read_text()


@pytest.fixture
def watched(tmp_path):
    """The command itself, started on a file with a mistake in it."""
    file = tmp_path / "m.toml"
    file.write_text(TIMING.replace("cycloidal", "cycloid"))
    command = [sys.executable, "-m", "diecam", "run", file, "--out", tmp_path / "out", "--watch"]
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as run:
        try:
            yield (
                file,
                next(found[0] for line in run.stderr if (found := re.search(r"http://\S+", line))),
            )
            assert run.poll() is None
        finally:
            run.kill()


@pytest.mark.slow
def test_the_open_page_follows_each_save_and_shows_a_mistake(watched):
    file, url = watched
    with chromium() as browser, opened(browser, url) as page:
        assert "Did you mean 'cycloidal'?" in page.locator("#mistake").text_content()
        file.write_text(TIMING)
        drawn(page).fill("#master", "200")
        assert page.locator("#mistake").is_hidden()

        file.write_text(TIMING.replace("Timing study", "Faster").replace("5400", "9000"))
        page.wait_for_selector("h1:text-is('Faster')")
        assert drawn(page).title() == "FAIL: Faster"
        assert page.input_value("#master") == "200"

        file.write_text(TIMING + "<b>oops</b>")
        page.wait_for_selector("#mistake:has-text('<b>oops</b>')")
        assert page.locator("h1").text_content() == "Faster"


def test_only_the_report_is_served_and_only_on_loopback(watched):
    url = urlsplit(watched[1])
    assert url.hostname == "127.0.0.1"

    def status(path, host="127.0.0.1"):
        connection = http.client.HTTPConnection(url.hostname, url.port)
        connection.request("GET", path, headers={"Host": host})
        with connection.getresponse() as response:
            return response.status

    assert [status("/"), status("/m.toml"), status("/", "site.invalid")] == [200, 404, 403]
