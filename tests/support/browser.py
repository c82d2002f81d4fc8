"""Headless Chromium, for the report."""

from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from support import need_tool


@contextmanager
def chromium():
    path = need_tool("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path)
        yield browser
        browser.close()


@contextmanager
def opened(browser, url, width=1280):
    """A page that must raise no error, and ask for nothing but itself."""
    page = browser.new_page(viewport={"width": width, "height": 900})
    page.set_default_timeout(180_000)
    faults = []
    page.on("console", lambda line: line.type in ("error", "warning") and faults.append(line.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda asked: asked.url.startswith(url) or faults.append(asked.url))
    page.goto(url)
    yield page
    page.close()
    assert faults == []


def drawn(page):
    page.wait_for_selector("main[data-state=drawn]")
    return page
