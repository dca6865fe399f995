"""One server and one Chromium tab for all of these tests. The folder is a package so that both end with it.

Loading the page is most of a short test's time. A load in a tab that has had the page before costs half as much as
one in a new tab, and `explore` needs no load at all.
"""

import functools
import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright
from support import economies
from support.page import DESKTOP, OWN_TASKS, App
from support.quick import serving_quickly

from benchmarks.server import ROOT

FLAGS = [
    "--use-gl=angle",
    "--use-angle=swiftshader",
    "--enable-unsafe-swiftshader",
    "--disable-gl-drawing-for-tests",  # WebGL calls are checked, but no test reads their pixels
    "--disable-gpu-compositing",
    "--disable-gpu-rasterization",
    "--disable-accelerated-2d-canvas",
    "--disable-background-networking",
    "--disable-component-update",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--js-flags=--max-opt=2 --single-threaded-gc --min-semi-space-size=32",  # no page lives to repay the last compiler
]
expect.set_options(timeout=90_000)


@pytest.fixture(scope="module", autouse=True)
def as_on_the_server():
    """So that an answer worked out here is the one that the page must show."""
    with pytest.MonkeyPatch.context() as patch:
        economies.on_the_server(patch)
        yield


@pytest.fixture(scope="package")
def server(tmp_path_factory):
    log = tmp_path_factory.mktemp("server") / "log"
    with serving_quickly(log, NPN_LOAD=str(OWN_TASKS), NPN_COURSE=str(ROOT / "docs/course")) as (url, _):
        yield url
    assert "Traceback" not in log.read_text(), log.read_text()


@pytest.fixture(scope="package")
def tabs(server, tmp_path_factory):
    """Gives a named visitor's tab. Each visitor has a profile on disk, which keeps the page's scripts compiled.

    Playwright is stopped after the last of these tests, since `asyncio.run` in other tests cannot work beside it.
    """
    # The headless shell is Chromium without its windows and services, and takes about half the time.
    names = (os.environ.get("NPN_CHROMIUM", "chromium-headless-shell"), "chromium", "chromium-browser", "google-chrome")
    if not (executable := next(filter(None, map(shutil.which, names)), None)):
        (pytest.fail if os.environ.get("NPN_REQUIRE_BROWSER") else pytest.skip)(
            "Install Chromium, or set NPN_CHROMIUM."
        )
    contexts = []
    with sync_playwright() as playwright:

        @functools.cache
        def tab_of(visitor):
            touch = {"has_touch": True, "is_mobile": True} if visitor == "phone" else {}
            profile = tmp_path_factory.getbasetemp() / f"profile-{visitor}"
            contexts.append(
                playwright.chromium.launch_persistent_context(profile, executable_path=executable, args=FLAGS, **touch)
            )
            return App(contexts[-1].pages[0], server)

        yield tab_of
        for context in contexts:
            context.close()


@pytest.fixture
def used_tabs():
    """The tabs of one test. Afterwards, none may have had an error or asked another machine for anything."""
    yield (apps := [])
    faults = [fault for app in apps for fault in app.faults]
    for app in apps:
        app.faults.clear()
    assert faults == []


@pytest.fixture
def visit(tabs, used_tabs):
    """Loads the page at a query, or a `file:` address offline, in the tab of a visitor with nothing stored."""

    def load(query="?task=mri", visitor="desktop", viewport=DESKTOP, **options):
        used_tabs.append(app := tabs(visitor))
        app.load(query, viewport, **options)
        return app

    yield load
    for app in used_tabs:
        app.leave()


@pytest.fixture
def explore(request, tabs, used_tabs):
    """Shows a query's finished run in Explore, on the page that the last such test left if it passed."""
    used_tabs.append(app := tabs("desktop"))
    failures = request.session.testsfailed
    yield app.show
    if request.session.testsfailed > failures:
        app.leave()
