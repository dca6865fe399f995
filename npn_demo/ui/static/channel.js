// A panel's line to the server. It asks again when its question changes, but only while the panel is in sight.
// What the panel shows carries the question that it answers, and is dimmed and labelled whenever that is not the present one.
import { h, setText } from "./dom.js";
import { expect, forget, isBusy } from "./feed.js";
import { ask, learn, on, summary } from "./state.js";

const SETTLE_MILLISECONDS = 10;

export class Channel {
  /** `question()` gives what to send. `show(data, update)` draws each answer that has data. */
  constructor(root, trigger, question, show) {
    Object.assign(this, { root, trigger, question, show, serial: 0 });
    this.message = h("p.npn-message", { role: "status", hidden: true });
    if (!question) return;
    this.label = h("p.npn-outdated", { hidden: true });
    root.append(this.label);
    on("change", () => this.refresh());
    new IntersectionObserver((entries) => {
      this.visible = entries.at(-1).isIntersecting;
      this.refresh();
    }).observe(root);
  }

  mark() {
    if (!this.question) return;
    this.stale = Boolean(this.answer) && this.answer.question !== JSON.stringify(this.question());
    this.root.toggleAttribute("data-stale", this.stale);
    if (this.answer) this.root.dataset.shows = this.answer.words;
    this.label.hidden = !this.stale;
    this.label.style.top = this.stale && !this.message.hidden ? `${this.message.offsetTop + this.message.offsetHeight + 100}px` : "";
    if (this.stale) this.label.replaceChildren(h("b", {}, "This result is for earlier settings: "), this.answer.words);
    this.onmark?.(this.stale);
  }

  refresh() {
    this.mark();
    clearTimeout(this.timer);
    this.timer = setTimeout(() => {
      if (this.visible && JSON.stringify(this.question()) !== this.sent) this.send();
    }, this.serial ? SETTLE_MILLISECONDS : 0);
  }

  send(asked = this.question()) {
    [this.asked, this.sent] = [asked, JSON.stringify(asked)];
    this.setState("running");
    forget(this.serial);
    const [question, experiment, words] = [this.sent, ...(asked.settings ? [JSON.stringify(ask()), summary()] : ["", ""])];
    const stamp = expect((news) => {
      if (news.data) this.answer = { asked, question, serial: news.serial, words: news.data.about?.text ?? words };
      if (news.data?.about) learn(experiment, news.data.about);
      this.setState(news.state, news.message);
      if (news.data) this.show(news.data, news);
      this.mark();
    });
    this.root.dataset.asked = this.serial = stamp.serial;
    this.trigger("submit", { ...asked, ...stamp });
    this.mark();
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
