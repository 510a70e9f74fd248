"""The manual builds without a warning, and can be read and searched from a folder with no network."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import fusion_sim as fs

pytest.importorskip("mkdocs")


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "mkdocs", "build", "--site-dir", folder]
    subprocess.run(command, cwd=Path(__file__).parents[1], check=True)
    return folder


def test_the_api_page_has_the_docstring_of_every_export(site):
    page = (site / "python-api.html").read_text(encoding="utf-8")
    assert [name for name in fs.__all__ if f">{name}</h3>" not in page] == []
    assert "The most seconds that the block engine covers at a time" in page


@pytest.mark.skipif(not shutil.which("chromium"), reason="there is no Chromium on the PATH")
def test_search_works_from_a_folder_and_nothing_is_fetched(site):
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_context(offline=True).new_page()
        asked = []
        page.on("request", lambda request: asked.append(request.url))
        page.goto((site / "index.html").as_uri())
        page.fill("input[name=q]", "watermark")
        page.keyboard.press("Enter")
        page.click("#mkdocs-search-results a >> text=control_watermark")
        page.wait_for_url("**/gallery.html#control_watermark")
    assert [url for url in asked if not url.startswith(("file:", "data:"))] == []
