import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright
from support.page import OWN_TASKS, App

from benchmarks.server import serving

FLAGS = [
    "--use-gl=angle",
    "--use-angle=swiftshader",
    "--enable-unsafe-swiftshader",
    "--disable-gpu-compositing",
    "--disable-background-networking",
    "--disable-component-update",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
DESKTOP = {"width": 1366, "height": 768}
expect.set_options(timeout=90_000)


@pytest.fixture(scope="module")
def chromium():
    names = (os.environ.get("NPN_CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    if not (executable := next(filter(None, map(shutil.which, names)), None)):
        (pytest.fail if os.environ.get("NPN_REQUIRE_BROWSER") else pytest.skip)(
            "Install Chromium, or set NPN_CHROMIUM."
        )
    with sync_playwright() as playwright:
        yield playwright.chromium, {"executable_path": executable, "args": FLAGS}


@pytest.fixture(scope="module")
def browser(chromium):
    launcher, how = chromium
    return launcher.launch(**how)


@pytest.fixture(scope="module")
def profile(chromium, tmp_path_factory):
    """It keeps Gradio's scripts compiled on disk, as a private window cannot, which halves the time of a visit."""
    launcher, how = chromium
    context = launcher.launch_persistent_context(tmp_path_factory.getbasetemp() / "profile", viewport=DESKTOP, **how)
    yield context
    context.close()


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    log = tmp_path_factory.mktemp("server") / "log"
    with serving(log=log, NPN_LOAD=str(OWN_TASKS)) as (url, _):
        yield url
    assert "Traceback" not in log.read_text(), log.read_text()


@pytest.fixture
def visit(request, server):
    """Opens the app as a new visitor. Afterwards, no page may have had an error or asked another machine."""
    apps = []

    def open_app(query="?task=mri", rival=False, url=None, **options):
        if apps or url or options.keys() - {"viewport"}:
            page = request.getfixturevalue("browser").new_page(**{"viewport": DESKTOP, **options})
        else:
            page = request.getfixturevalue("profile").new_page()
            page.set_viewport_size(options.get("viewport", DESKTOP))
            stored = {"origin": server, "storageTypes": "local_storage,cookies"}
            page.context.new_cdp_session(page).send("Storage.clearDataForOrigin", stored)
        apps.append(App(page, url or server, query, rival))
        return apps[-1]

    yield open_app
    for app in apps:
        app.page.close()
    assert [fault for app in apps for fault in app.faults] == []
