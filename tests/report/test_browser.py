import os
import shutil

import pytest

from tests.helpers import kenkf_process

QUIET = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)


@pytest.fixture
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        end = pytest.fail if os.environ.get("KENKF_REQUIRE_BROWSER") == "1" else pytest.skip
        end("there is no Chromium on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET.split())


@pytest.mark.slow
def test_a_page_of_every_kind_loads_with_no_error_and_no_request(browser, stored, tmp_path):
    paths = [stored / name for name in ("hostile", "sweep", "moments")]
    result = kenkf_process("report", *paths, "--html", tmp_path / "page.html")
    assert (result.returncode, result.stderr) == (0, "")
    page, address = browser.new_page(), (tmp_path / "page.html").as_uri()
    events, requests = [], []
    for kind in ("console", "pageerror", "dialog"):
        page.on(kind, lambda event: events.append(event))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(address)
    assert events == []
    assert [url for url in requests if not url.startswith("data:")] == [address]
    assert page.locator("script").count() == 0
    assert page.locator("h1").count() == 3
    assert page.locator("img").count() == page.locator("figure").count() > 20
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    for width in (1280, 360):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
