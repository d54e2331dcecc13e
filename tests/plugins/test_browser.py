"""A person's walk through the mlflow pages. Set QLSTOP_SCREENSHOTS to a folder to keep pictures."""

import os
import re
import shutil
import signal
import socket
import struct
import subprocess
import sys
import time
from pathlib import Path

import pytest

pytestmark = pytest.mark.browser
QLSTOP = sys.executable, "-m", "qlstop"


@pytest.fixture
def address(tmp_path):
    tune = "tune", "--study", "five-assets", "--trials", "6", "--preset", "readable", "--size"
    subprocess.run([*QLSTOP, *tune], cwd=tmp_path, check=True)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [*QLSTOP, "ui", "--port", str(port)]
    with subprocess.Popen(
        command, cwd=tmp_path, start_new_session=True, stdout=subprocess.PIPE, text=True
    ) as server:
        try:
            printed = re.search(r"http://\S+", server.stdout.readline())[0]
            for _ in range(240):
                with socket.socket() as probe:
                    if probe.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.5)
            yield printed
        finally:
            os.killpg(server.pid, signal.SIGKILL)


@pytest.fixture
def page(address):
    from playwright.sync_api import expect, sync_playwright

    program = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    assert program, "This test needs Chromium on PATH."
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=program).new_page(
            viewport={"width": 1400, "height": 850}
        )
        page.set_default_timeout(60_000)
        page.route(re.compile(r"^https?://(?!127\.0\.0\.1:)"), lambda route: route.abort())
        yield page


def test_a_sweep_can_be_browsed(page, address, tmp_path):
    from playwright.sync_api import expect

    def shoot(name):
        page.screenshot(path=Path(os.environ.get("QLSTOP_SCREENSHOTS", tmp_path), f"{name}.png"))

    def open_artifact(name):
        page.get_by_role("tab", name="Artifacts").click()
        page.get_by_text(name, exact=True).first.click()

    def wait_for_picture(name):
        sizes = [struct.unpack(">II", path.read_bytes()[16:24]) for path in tmp_path.rglob(name)]
        page.wait_for_function(
            """sizes => [...document.images].some(image => image.offsetWidth > 200 &&
                   sizes.some(([w, h]) => image.naturalWidth == w && image.naturalHeight == h))""",
            arg=sizes,
        )

    sweep = page.get_by_role("link", name="five-assets").first
    page.goto(address)
    expect(sweep).to_be_visible()
    shoot("runs")
    page.get_by_role("link", name="Experiments", exact=True).first.click()
    page.get_by_role("link", name="qlstop", exact=True).click()
    page.wait_for_url(re.compile(r"experiments/\d+/runs"))
    sweep.click()
    open_artifact("report.html")
    report = page.frame_locator("iframe")
    expect(report.locator(".price")).to_contain_text("26.1")
    expect(report.get_by_alt_text("bounds")).not_to_have_js_property("naturalWidth", 0)
    shoot("report")
    open_artifact("front.png")
    wait_for_picture("front.png")
    shoot("front")

    page.get_by_role("tab", name="Overview").click()
    page.get_by_role("link", name="trial 3").click()
    for text in ("lower_bound", "std_error", "leaves", "trees", "min_node_size"):
        expect(page.get_by_text(text, exact=True).first).to_be_visible()
    shoot("trial")
    open_artifact("rules.txt")
    expect(page.get_by_text(re.compile("stop if premium")).first).to_be_attached()
    shoot("rules")
    open_artifact("tree.png")
    wait_for_picture("tree.png")
    shoot("tree")

    page.get_by_role("link", name="Models", exact=True).first.click()
    page.wait_for_url(re.compile(r"/models"))
    sweep.click()  # The model has the study's name, and the winner's metrics.
    expect(page.get_by_text("lower_bound").first).to_be_visible()
    shoot("model")
