// Play, pause, step and scrub through the frames that have arrived. It all happens in the browser.
import { button, h, setText } from "./dom.js";

const FRAME_MILLISECONDS = 90;

export class Player {
  constructor(onmove) {
    this.onmove = onmove;
    [this.count, this.position, this.following] = [0, 0, true];
    this.play = button("Play", () => (this.timer || (this.live && this.following) ? this.pause() : this.start()), { class: "npn-button npn-play" });
    this.slider = h("input", { type: "range", min: 0, max: 0, step: 1, "aria-label": "Iteration", oninput: () => this.jump(this.slider.valueAsNumber) });
    this.label = h("span.npn-count");
    const step = (label, sign, by) => button(sign, () => this.jump(this.position + by), { "aria-label": label, title: label });
    this.element = h("div.npn-player", {}, this.play, step("Step back", "‹", -1), step("Step forward", "›", 1), this.slider, this.label);
  }

  /** A new run is followed from its start to its newest frame. */
  restart() {
    this.pause();
    this.following = true;
  }

  extend(count, live) {
    [this.count, this.live] = [count, live];
    this.position = this.following ? count - 1 : Math.max(0, Math.min(this.position, count - 1));
  }

  jump(position) {
    this.pause();
    this.position = Math.max(0, Math.min(position, this.count - 1));
  }

  /** To the kept frame nearest after `iteration`. */
  seek(frames, iteration) {
    const position = frames.findIndex((frame) => frame.iteration >= iteration);
    this.jump(position < 0 ? frames.length - 1 : position);
  }

  start() {
    if (this.position >= this.count - 1 && !this.live) this.position = 0;
    this.following = false;
    this.timer = setInterval(() => {
      if (this.position < this.count - 1) this.position += 1;
      else this.restart();
      this.onmove();
    }, FRAME_MILLISECONDS);
    this.onmove();
  }

  pause() {
    clearInterval(this.timer);
    [this.timer, this.following] = [null, false];
    this.onmove();
  }

  draw(iteration, total) {
    Object.assign(this.slider, { max: Math.max(0, this.count - 1), value: this.position });
    this.slider.setAttribute("aria-valuetext", `iteration ${iteration} of ${total}`);
    setText(this.label, `iteration ${iteration} / ${total}`);
    setText(this.play, this.timer || (this.live && this.following) ? "Pause" : "Play");
  }
}
