"""The status page of the real service, in headless Chromium."""

import re
import shutil
import time

import pytest
from playwright.sync_api import expect, sync_playwright

from gridverdict.stream.cli.demo.broker import embedded_broker
from testbed.deployment import PATIENCE_SECONDS, Deployment
from tests.support.files import DEPLOY

OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
WIDTHS = {"wide": 1280, "narrow": 360}
NAMES = "mpc.bus_name = {'Gas'; 'Dam'; '<b>x</b>'; 'Mill'; 'Port'};\n"


@pytest.fixture
def browser(lacking):
    path = shutil.which("chromium") or shutil.which("chromium-browser") or lacking("Chromium is not installed")
    expect.set_options(timeout=1000 * PATIENCE_SECONDS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=OFFLINE)


@pytest.fixture
def deployment(tmp_path):
    with embedded_broker() as broker, Deployment(broker, tmp_path) as deployment:
        yield deployment


def test_a_grid_goes_from_green_into_overload_and_back_on_a_desk_and_on_a_phone(browser, deployment, tmp_path):
    (tmp_path / "valley.m").write_text((DEPLOY / "examples" / "grid.m").read_text() + NAMES)
    service = deployment.serve("--grid", f"valley={tmp_path / 'valley.m'}", "--status-page", "--no-headroom")
    address = service.wait_until_ready().wait_for_log("starting up")["metrics"].replace("/metrics", "/grids")
    pages = {kind: browser.new_page(viewport={"width": width, "height": 800}) for kind, width in WIDTHS.items()}
    requests = set()
    complaints = []
    for page in pages.values():
        page.on("request", lambda request: requests.add(request.url))
        page.on("console", lambda message: complaints.append(message.text))
        page.goto(address)
        page.get_by_role("link", name="valley").click()
        expect(page.locator(".verdict h2")).to_have_text("No verdict yet")

    def follow(headline, tone, **update):
        deployment.send([{"grid": "valley", "time": time.time(), "total_p_mw": 150} | update])
        for page in pages.values():
            expect(page.locator(f".verdict.{tone} h2")).to_have_text(headline)

    outputs = [{"gen": 1, "p_mw": 110, "vm_pu": 1.02}, {"gen": 2, "p_mw": 41, "vm_pu": 1.02}]
    follow("Within limits", "good", generators=outputs)
    follow("Violated as operated", "bad", branches=[{"branch": 1, "rate_mva": 60}])
    for kind, page in pages.items():
        expect(page.locator("#advice")).to_contain_text("Raise gen 2")
        expect(page.locator("#advice")).to_contain_text("Lower gen 1")
        expect(page.locator(f".{kind} svg text", has_text=re.compile(r"branch 1.*: 1\d\d%"))).to_be_visible()
        expect(page.locator(f".{kind} svg text", has_text="raise gen 2")).to_be_visible()
        expect(page.locator(f".{kind} svg text", has_text="3 <b>x</b>")).to_be_visible()
        assert page.locator("b", has_text=re.compile("^x$")).count() == 0
        assert page.locator("svg:visible").count() == 1
        assert page.evaluate("document.documentElement.scrollWidth") == WIDTHS[kind]
    follow("Within limits", "good", branches=[{"branch": 1, "rate_mva": 130}])
    follow("Infeasible", "bad", total_p_mw=260)
    follow("Within limits", "good")
    assert requests == {address, f"{address}/valley"} and complaints == []

    expect(pages["wide"].get_by_role("alert")).to_be_hidden()
    service.kill()
    for page in pages.values():
        expect(page.get_by_role("alert")).to_contain_text("The service does not answer")
        expect(page.locator("main")).to_have_css("filter", "grayscale(1)")
