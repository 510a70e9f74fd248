import shutil

import pytest
from playwright.sync_api import sync_playwright


@pytest.fixture(scope="module")
def browser():
    found = [shutil.which(name) for name in ("chromium", "chromium-browser", "google-chrome")]
    if not any(found):
        pytest.skip("Chromium is not on PATH")
    with sync_playwright() as playwright:
        executable = next(filter(None, found))
        yield playwright.chromium.launch(executable_path=executable, args=["--disable-gpu", "--disable-quic"])


@pytest.fixture
def visit(browser):
    """Opens a file. The test then fails on any complaint in the console, or any request for something else."""
    complaints = []
    contexts = []

    def open_file(path, width=1000, **options):
        def refuse_others(route):
            if route.request.url == path.as_uri():
                route.continue_()
            else:
                complaints.append(route.request.url)
                route.abort()

        # A browser far from UTC, so that no time can come out right by luck.
        viewport = {"width": width, "height": 1300}
        contexts.append(browser.new_context(viewport=viewport, timezone_id="Asia/Kolkata", **options))
        page = contexts[-1].new_page()
        page.route("**/*", refuse_others)
        page.on("console", lambda said: said.type in ("error", "warning") and complaints.append(said.text))
        page.on("pageerror", lambda error: complaints.append(error.stack))
        page.goto(path.as_uri())
        return page

    yield open_file
    for context in contexts:
        context.close()
    assert complaints == []
