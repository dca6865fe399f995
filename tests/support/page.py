"""The app as a visitor works it."""

import base64
import json
import re
import time
from contextlib import contextmanager
from pathlib import Path

from npn_demo.ui import read_link

AXE = Path(__file__).parents[2] / "node_modules/axe-core/axe.min.js"
OWN_TASKS = Path(__file__).with_name("own_tasks.py")
DESKTOP = {"width": 1366, "height": 768}
PHONE = {"visitor": "phone", "viewport": {"width": 390, "height": 844}}
_DROP = """(target, files) => {
    const dataTransfer = new DataTransfer();
    const bytes = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
    for (const [name, text] of files) dataTransfer.items.add(new File([bytes(text)], name));
    const options = { dataTransfer, bubbles: true, cancelable: true };
    for (const type of ["dragover", "drop"]) target.dispatchEvent(new DragEvent(type, options));
}"""

_ECONOMY = Path(__file__).with_name("economy.js")
_FLAWS = Path(__file__).with_name("flaws.js").read_text(encoding="utf-8")
ITERATIONS = 3
BRIEF = {"size": 32, "iterations": ITERATIONS}
"""What a run gets where it names none, in a visit with `brief=True`. A visit may give other values as `brief`."""
_START_OVER = """async (link) => {
    const { state, open } = await import("./npn-static/state.js");
    Object.assign(state, { files: {}, scan: {} });
    document.querySelectorAll(".fold > button.open").forEach((fold) => fold.click());
    [...document.querySelectorAll("#viewer button")].find((button) => button.textContent === "Overview").click();
    open(link);
}"""
_SETTLED = "![...document.querySelectorAll('.npn-curves.sketched')].some((curves) => curves.checkVisibility())"
_VIOLATIONS = """async ([within, options]) => {
    document.documentElement.classList.add("painted");
    const { violations } = await axe.run(within, options);
    document.documentElement.classList.remove("painted");
    return violations;
}"""
_CURVE = """async (plot, name) => {
    const drawn = () => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)));
    await drawn();
    plot.tellSize?.(plot.getBoundingClientRect());
    await drawn();
    plot.tellSize?.({ width: 0, height: 0 });
    return plot.data.find((trace) => trace.name === name)?.y;
}"""


class App:
    def __init__(self, page, url):
        self.page, self.url, self.faults = page, url, []
        page.add_init_script(path=_ECONOMY)
        page.set_default_timeout(90_000)
        page.on("pageerror", lambda error: self.faults.append(error.stack))
        page.on("console", lambda message: message.type == "error" and self.faults.append(message.text))
        page.on("request", lambda r: r.url.startswith((url, "data:", "blob:", "file:")) or self.faults.append(r.url))

    def leave(self):
        """Go to a small file of the same server, which ends the visit and keeps Chromium's process for the next."""
        self.page.context.set_offline(False)
        if not self.page.url.endswith("icon.svg"):
            self.page.goto(f"{self.url}/npn-static/icon.svg")

    def economise(self, rival=False, brief=False, charts=False):
        """Tell `economy.js` which work to spare.

        With `brief`, a run that names no iterations or size gets few. Only with `rival` is that figure computed.
        Without `charts`, only the map, a training's curves and the charts that `curve` reads are drawn.
        """
        options = {"rival": "yes" if rival else "", "brief": json.dumps(BRIEF if brief is True else brief)}
        self.page.evaluate("(options) => { Object.assign(sessionStorage, options) }", options | {"charts": charts})

    def load(self, query, viewport=DESKTOP, color_scheme="light", reduced_motion="no-preference", **economies):
        self.leave()
        self.page.evaluate("localStorage.clear(), sessionStorage.clear()")
        self.economise(**economies)
        self.page.context.new_cdp_session(self.page).send("Page.resetNavigationHistory")
        self.page.set_viewport_size(viewport)
        self.page.emulate_media(color_scheme=color_scheme, reduced_motion=reduced_motion)
        self.page.mouse.move(0, 0)
        self.page.context.set_offline(query.startswith("file:"))
        self.page.goto(query if query.startswith("file:") else f"{self.url}/{query}")

    def show(self, query):
        """Show a query's finished run. If the page is open, its files, folds and view are reset instead."""
        if self.page.url.startswith(f"{self.url}/?"):
            self.page.set_viewport_size(DESKTOP)
            self.economise(brief=True)
            self.page.evaluate(_START_OVER, read_link(query))
        else:
            self.load(query, brief=True)
        self.until("#viewer div.npn", "(run) => run.dataset.state === 'done' && !('stale' in run.dataset)", None)
        self.wait()
        return self

    def panel(self, name="viewer"):
        return self.page.locator(f"#{name} div.npn").first

    def until(self, selector, condition, value):
        """Wait for a condition. It is polled often, where `expect` soon looks only once a second."""
        script = f"([at, value]) => (at = document.querySelector(at)) && ({condition})(at, value)"
        self.page.wait_for_function(script, arg=[selector, value], polling=40)

    def wait(self, name="viewer", state="done"):
        self.until(f"#{name} div.npn", "(panel, state) => panel.dataset.state === state", state)
        self.page.evaluate("new Promise((drawn) => requestAnimationFrame(() => requestAnimationFrame(drawn)))")
        return self.panel(name)

    @contextmanager
    def answered(self, name="viewer", state="done"):
        """Waits for the answer to a question that is asked inside the block."""
        before = self.panel(name).get_attribute("data-asked")
        yield
        self.until(f"#{name} div.npn", "(panel, before) => panel.dataset.asked != before", before)
        self.wait(name, state)

    def control(self, label):
        return self.page.get_by_label(label, exact=True).filter(visible=True)

    def type(self, label, value):
        self.control(label).fill(str(value))
        self.control(label).blur()

    def click(self, name, role="button"):
        self.page.get_by_role(role, name=name, exact=True).filter(visible=True).first.click()

    def unfold(self, title):
        self.page.get_by_role("button", name=re.compile(re.escape(title))).click()

    def tab(self, name):
        self.page.get_by_role("tab", name=name).click()

    def upload(self, file, button=None):
        with self.page.expect_file_chooser() as chooser:
            self.click(button) if button else self.page.locator("#own-image button").filter(visible=True).last.click()
        chooser.value.set_files(file)

    def drop(self, *files):
        """Onto the page, far from the upload box."""
        self.page.locator("#tabs").evaluate(
            _DROP, [[file.name, base64.b64encode(file.read_bytes()).decode()] for file in files]
        )

    def toast(self):
        return self.page.locator(".npn-toast")

    def download(self, button, folder, role="button"):
        with self.page.expect_download() as download:
            self.click(button, role)
        download.value.save_as(path := folder / download.value.suggested_filename)
        return path

    def plot(self, label):
        return self.page.get_by_role("img", name=label, exact=True)

    def pixels(self, label):
        """What a picture shows, as a data URL."""
        self.page.evaluate("new Promise((drawn) => requestAnimationFrame(() => requestAnimationFrame(drawn)))")
        return self.plot(label).locator("canvas").first.evaluate("(canvas) => canvas.toDataURL()")

    def violations(self, within="html", only=None):
        """What axe finds, with its rule that a visible label belongs in the accessible name.

        `only` is a list of rules.
        """
        if not self.page.evaluate("'axe' in window"):
            self.page.add_script_tag(path=AXE)
        options = {
            "rules": {"label-content-name-mismatch": {"enabled": True}},
            "resultTypes": ["violations"],
            "preload": False,  # which parses every style sheet again, for rules about audio and a locked orientation
        }
        found = self.page.evaluate(_VIOLATIONS, [within, options | ({"runOnly": only} if only else {})])
        return [(each["id"], node["html"][:160]) for each in found for node in each["nodes"]]

    def flaws(self):
        """The `flaws` that `flaws.js` finds, and the names of the `charts` that it looked at."""
        self.page.evaluate("new Promise((drawn) => requestAnimationFrame(() => requestAnimationFrame(drawn)))")
        return self.page.evaluate(_FLAWS)

    def expect_no_flaws(self):
        """Returns the charts on show. They are drawn a moment after their data arrives, so it looks again."""
        deadline = time.monotonic() + 20
        while (found := self.flaws())["flaws"] and time.monotonic() < deadline:
            self.page.wait_for_timeout(150)
        assert not found["flaws"], found["flaws"]
        return found["charts"]

    def swipe(self, target, start, end):
        """With a finger."""
        box, session = target.bounding_box(), self.page.context.new_cdp_session(self.page)
        for step in range(6):
            x, y = (a + (b - a) * step / 5 for a, b in zip(start, end, strict=True))
            points = [{"x": box["x"] + x * box["width"], "y": box["y"] + y * box["height"]}]
            session.send(
                "Input.dispatchTouchEvent", {"type": "touchMove" if step else "touchStart", "touchPoints": points}
            )
        self.page.wait_for_timeout(200)  # or it would be a fling, and the next tap would only stop that
        session.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})

    def curve(self, name, label="PSNR by iteration"):
        self.page.wait_for_function(_SETTLED, polling=40)
        return self.plot(label).evaluate(_CURVE, name)

    def drag(self, target, start=(0.3, 0.3), end=(0.7, 0.7)):
        box = target.bounding_box()
        self.page.mouse.move(box["x"] + start[0] * box["width"], box["y"] + start[1] * box["height"])
        self.page.mouse.down()
        self.page.mouse.move(box["x"] + end[0] * box["width"], box["y"] + end[1] * box["height"], steps=4)
        self.page.mouse.up()
