"""Runs the `demo` scenario and photographs its timeline for images/timeline.png. It needs Chromium on the PATH."""

import shutil
from pathlib import Path

from playwright.sync_api import sync_playwright

import fusion_sim as fs

PICTURE = Path(__file__).parent / "images" / "timeline.png"


def main() -> None:
    html = fs.run("demo").timeline().html
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 900, "height": 1800})
        page.set_content(html)
        page.wait_for_selector("#timeline[data-ready]")
        page.get_by_role("button", name="s1, s2 850").click()
        page.locator("#timeline-panels").hover(position={"x": 330, "y": 460})
        page.wait_for_timeout(1000)
        page.screenshot(path=PICTURE, clip=page.locator("body").bounding_box())


if __name__ == "__main__":
    main()
