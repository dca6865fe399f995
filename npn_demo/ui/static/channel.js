// A panel's line to the server. It asks again when its question changes, but only while the panel is in sight.
import { h, setText } from "./dom.js";
import { expect, forget, isBusy } from "./feed.js";
import { on } from "./state.js";

const SETTLE_MILLISECONDS = 10;

export class Channel {
  /** `question()` gives what to send. `show(data, update)` draws each answer that has data. */
  constructor(root, trigger, question, show) {
    Object.assign(this, { root, trigger, question, show, serial: 0 });
    this.message = h("p.npn-message", { role: "status", hidden: true });
    if (!question) return;
    on("change", () => this.refresh());
    new IntersectionObserver((entries) => {
      this.visible = entries.at(-1).isIntersecting;
      this.refresh();
    }).observe(root);
  }

  refresh() {
    clearTimeout(this.timer);
    this.timer = setTimeout(() => {
      if (this.visible && JSON.stringify(this.question()) !== this.sent) this.send();
    }, this.serial ? SETTLE_MILLISECONDS : 0);
  }

  send(asked = this.question()) {
    [this.asked, this.sent] = [asked, JSON.stringify(asked)];
    this.setState("running");
    forget(this.serial);
    const stamp = expect((news) => {
      this.setState(news.state, news.message);
      if (news.data) this.show(news.data, news);
    });
    this.root.dataset.asked = this.serial = stamp.serial;
    this.trigger("submit", { ...asked, ...stamp });
  }

  stop() {
    this.trigger("stop", { serial: this.serial });
  }

  setState(state, text = "") {
    this.root.dataset.state = state;
    this.say(text, state === "error");
    this.busy = isBusy(state);
    this.onstate?.(this.busy);
  }

  say(text, isError) {
    setText(this.message, text);
    this.message.hidden = !text;
    this.message.classList.toggle("error", isError);
    this.message.setAttribute("role", isError ? "alert" : "status");
  }
}
