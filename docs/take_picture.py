"""Makes the README's picture: `python docs/take_picture.py [FILE]`. It needs Chromium."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

ESTIMATORS = "perfect", "lms", "rls", "dual-kalman", "dual-hinf"


def compare(page: Page) -> None:
    """Abdo's four trackers, at AR orders 2 and 5."""
    for box in page.locator("[name=estimators]").all():
        box.set_checked(box.get_attribute("value") in ESTIMATORS)
    page.fill("[name=bits]", "100000")
    for number, order in enumerate((2, 5), start=1):
        page.fill("[name='estimator.order']", str(order))
        page.click("#run")
        page.wait_for_selector(f"#run-{number}:has-text('done')", timeout=600_000)
    page.wait_for_timeout(1000)  # for the last paint


def main(path: Path) -> None:
    chromium = shutil.which("chromium") or sys.exit("chromium is not on the PATH")
    command = [Path(sys.executable).with_name("fadeloop"), "explore", "ofdm-jakes", "--port", "0"]
    with (
        tempfile.TemporaryDirectory() as folder,  # where there are no earlier runs
        subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as server,
    ):
        try:
            with sync_playwright() as playwright:
                flags = ["--disable-gpu", "--disable-quic"]
                browser = playwright.chromium.launch(executable_path=chromium, args=flags)
                page = browser.new_page(viewport={"width": 1400, "height": 980})
                page.goto(server.stdout.readline())
                page.wait_for_selector("#run:enabled")
                compare(page)
                page.screenshot(path=path)
        finally:
            server.terminate()


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).with_name("explore.png"))
