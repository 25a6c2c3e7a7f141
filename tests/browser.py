"""Headless Chromium, from the system."""

import contextlib

from playwright.sync_api import sync_playwright

from tests.tools import need

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]


@contextlib.contextmanager
def page(width=1280, height=800):
    """A page that must end with no script error and no dialog. `requested` lists its URLs."""
    executable = need("chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable, args=QUIET)
        opened, problems = browser.new_page(viewport={"width": width, "height": height}), []
        opened.requested = []
        opened.on("request", lambda request: opened.requested.append(request.url))
        opened.on("pageerror", lambda error: problems.append(error))
        opened.on("dialog", lambda dialog: problems.append(dialog) or dialog.dismiss())
        yield opened
        browser.close()
    assert not problems
