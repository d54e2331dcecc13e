"""A person's walk through the mlflow pages. Set QLSTOP_SCREENSHOTS to a folder to keep pictures."""

import os
import re
import signal
import socket
import struct
import subprocess
import sys
import time
from pathlib import Path

import pytest

import qlstop
from browsers import chromium
from experiments import cases
from qlstop.policies.policy import unwrap

pytestmark = pytest.mark.browser
QLSTOP = sys.executable, "-m", "qlstop"
STUDY = "<i>five"


@pytest.fixture
def address(tmp_path):
    tune = "tune", "--study", STUDY, "--trials", "6", "--preset", "readable", "--size"
    subprocess.run([*QLSTOP, "price", "--upper", "--track"], cwd=tmp_path, check=True)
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
    from playwright.sync_api import expect

    expect.set_options(timeout=60_000)
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 1600, "height": 900})
        page.set_default_timeout(60_000)
        page.route(re.compile(r"^https?://(?!127\.0\.0\.1:)"), lambda route: route.abort())
        yield page


def test_a_sweep_can_be_browsed(page, address, tmp_path):
    from mlflow import MlflowClient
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

    client = MlflowClient(f"sqlite:///{tmp_path}/mlruns/mlflow.db")
    runs = {run.info.run_name: run for run in client.search_runs(["1"])}
    sweep = page.get_by_role("link", name=STUDY).first
    page.goto(address)
    expect(sweep).to_be_visible()
    for run in runs.values():  # with no click: the trials are unfolded already
        row = page.locator(f'.ag-row[row-id^="{run.info.run_id}"]')
        shown = "price", "std_error", "lower_bound", "upper_bound", "leaves", "seconds"
        cells = {f"metrics.`{k}`": v for k, v in run.data.metrics.items() if k in shown}
        trees = "bags", "max_depth", "min_node_size"
        cells |= {f"params.`{k}`": v for k, v in run.data.params.items() if k in trees}
        assert len(cells) >= 5
        for column, value in cells.items():
            cell = row.locator(f'[col-id="{column}"]')
            expect(cell).to_be_in_viewport()
            assert float(cell.inner_text()) == pytest.approx(float(value))
    assert len(runs) == 8
    shoot("runs")
    page.get_by_role("link", name="Experiments", exact=True).first.click()
    page.get_by_role("link", name="qlstop", exact=True).click()
    page.wait_for_url(re.compile(r"experiments/\d+/runs"))
    sweep.click()

    fetched = []
    page.on("request", lambda asked: asked.frame.parent_frame and fetched.append(asked.url))
    open_artifact("trees.html")
    trees = page.frame_locator("iframe")
    trees.get_by_label("Date", exact=True).select_option("4")
    trees.get_by_role("button", name="Defaults: Tree 7 says").click()
    defaults = unwrap(qlstop.fit(*cases.max_call(), preset="readable"))
    tree = defaults.rules[4].forest.trees[6]
    leaves = int((tree.feature < 0).sum())
    expect(trees.locator("#tree-name")).to_have_text(
        f"Defaults: tree 7 of 10, with {leaves} leaves"
    )
    root = f"{defaults.feature_names[tree.feature[0]]} ≤ {tree.threshold[0]!s}"
    assert trees.locator("#tree .node title").first.text_content().startswith(root)
    assert all(url.startswith(("blob:", "data:")) for url in fetched)  # the frame's own page
    shoot("trees")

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
