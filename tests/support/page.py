"""The app as a visitor works it."""

import re
from contextlib import contextmanager

from playwright.sync_api import expect


class App:
    def __init__(self, context, url, query):
        self.page, self.faults = context.new_page(), []
        self.page.set_default_timeout(90_000)
        self.page.on("pageerror", lambda error: self.faults.append(error.stack))
        self.page.on("console", lambda message: message.type == "error" and self.faults.append(message.text))
        self.page.on(
            "request", lambda r: r.url.startswith((url, "data:", "blob:", "file:")) or self.faults.append(r.url)
        )
        self.page.goto(query if query.startswith("file:") else f"{url}/{query}")

    def panel(self, name="viewer"):
        return self.page.locator(f"#{name} div.npn").first

    def wait(self, name="viewer", state="done"):
        expect(self.panel(name)).to_have_attribute("data-state", state)
        self.page.evaluate("new Promise((drawn) => requestAnimationFrame(() => requestAnimationFrame(drawn)))")
        return self.panel(name)

    @contextmanager
    def answered(self, name="viewer", state="done"):
        """Waits for the answer to a question that is asked inside the block."""
        before = self.panel(name).get_attribute("data-asked")
        yield
        expect(self.panel(name)).not_to_have_attribute("data-asked", before or "")
        self.wait(name, state)

    def control(self, label):
        return self.page.get_by_label(label, exact=True).filter(visible=True)

    def type(self, label, value):
        self.control(label).fill(str(value))
        self.control(label).blur()

    def click(self, name):
        self.page.get_by_role("button", name=name, exact=True).filter(visible=True).first.click()

    def unfold(self, title):
        self.page.get_by_role("button", name=re.compile(re.escape(title))).click()

    def tab(self, name):
        self.page.get_by_role("tab", name=name).click()

    def upload(self, file, button=None):
        with self.page.expect_file_chooser() as chooser:
            self.click(button) if button else self.page.locator("#own-image button").filter(visible=True).last.click()
        chooser.value.set_files(file)

    def download(self, button, folder):
        with self.page.expect_download() as download:
            self.click(button)
        download.value.save_as(path := folder / download.value.suggested_filename)
        return path

    def plot(self, label):
        return self.page.get_by_role("img", name=label, exact=True)

    def curve(self, name, label="PSNR by iteration"):
        return self.plot(label).evaluate("(plot, name) => plot.data.find((trace) => trace.name === name)?.y", name)

    def drag(self, target, start=(0.3, 0.3), end=(0.7, 0.7)):
        box = target.bounding_box()
        self.page.mouse.move(box["x"] + start[0] * box["width"], box["y"] + start[1] * box["height"])
        self.page.mouse.down()
        self.page.mouse.move(box["x"] + end[0] * box["width"], box["y"] + end[1] * box["height"], steps=4)
        self.page.mouse.up()
