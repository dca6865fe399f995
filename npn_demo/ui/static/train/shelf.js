// The list of a visitor's checkpoints, and what can be done with the chosen one.
import { Channel } from "../channel.js";
import { button, h, saveEncoded, setText } from "../dom.js";
import { showTab, state, task, update } from "../state.js";
import { owner, stored } from "./owner.js";

/** @typedef {{name: string, title: string, text: string, time?: number, unusable?: boolean}} Entry */

const when = new Intl.DateTimeFormat(undefined, { day: "numeric", month: "short", hour: "2-digit", minute: "2-digit" });

/** Explore takes the settings that the G was trained for, and keeps the visitor's own input if the G can serve it. */
function useInExplore() {
  const { settings, needs, dedicated, tasks } = state.ownG;
  const isComplex = "coils" in needs;
  const sameTask = tasks.includes(state.settings.task);
  const measured = sameTask && state.image === "measurement" && (isComplex || task().measurement !== "k-space");
  const method = Object.entries(state.settings).filter(([name]) => ["solver", "iterations"].includes(name));
  let chosen = settings;
  if (measured) chosen = state.settings;
  else if (sameTask && dedicated) chosen = { ...settings, ...Object.fromEntries(method) };
  else if (sameTask) chosen = { ...state.settings, ...(state.settings["coils"] > 1 ? {} : needs) };
  const keepsInput = measured || (sameTask && state.image !== "measurement");
  update({ settings: { ...chosen }, useOwnG: true, ...(keepsInput ? {} : { image: null, crop: null, slice: null }) });
  showTab("explore");
}

/**
 * @param {(event: string, data: object) => void} trigger
 * @param {{folder: string | null}} config `folder` is where they last, on a private server.
 */
export function shelfCard(trigger, config) {
  const element = h("section.npn-card.npn-shelf");
  const channel = new Channel(element);
  const act = (act, more = {}) => trigger("apply", { act, owner, ...more });
  const list = h("div.npn-checkpoints", { role: "radiogroup", "aria-label": "Your checkpoints" });
  const question = h("div.npn-tools.wrap", { hidden: true });
  const note = h("span.npn-hint", {}, "No checkpoint yet.");
  const ask = (label, agreed) => {
    const close = () => {
      question.hidden = true;
      channel.say("", false);
    };
    question.replaceChildren(button(label, () => (close(), agreed()), { class: "npn-button primary" }), button("Cancel", close));
    question.hidden = false;
    question.scrollIntoView({ block: "nearest" });
  };
  const remove = () => {
    const { name, title } = state.ownG;
    channel.say(`Delete ${title} for good?`, false);
    ask("Delete it", () => act("delete", { name }));
  };
  const buttons = [button("Use in Explore", useInExplore, { class: "npn-button primary" }), button("Download the checkpoint", () => act("download")), button("Delete…", remove)];
  const kept = config.folder ? `A checkpoint is a saved network. Each is saved as it improves, in ${config.folder}.` : "A checkpoint is a saved network. This server keeps yours for an hour after you leave. Download those that you want.";
  element.append(h("header", {}, h("div", {}, h("h2", {}, "Your checkpoints"), h("p", {}, kept)), buttons[2]), list, channel.message, question);

  /** @type {Entry[]} */
  let entries = [];
  let [drawn, answered] = ["", ""];
  const downloaded = new Set();
  /** @param {string} name */
  const choose = (name) => {
    for (const each of buttons) each.disabled = true; // until the answer, they would act on the one chosen before
    act("choose", { name });
  };
  /** @param {Entry} entry */
  const row = ({ name, title, text, time, unusable }) =>
    h("label", {}, h("input", { type: "radio", name: "npn-checkpoint", value: name, disabled: unusable, onclick: () => choose(name) }), h("b", {}, title), h("span.npn-hint", {}, unusable ? text : `${text}; ${when.format(time)}`));
  const draw = () => {
    if (drawn !== (drawn = JSON.stringify(entries))) list.replaceChildren(...entries.map(row));
    for (const input of list.querySelectorAll("input")) input.checked = input.value === state.ownG?.name;
    for (const each of buttons) each.disabled = !state.ownG;
    setText(note, state.ownG ? `Your network: ${state.ownG.title}; ${state.ownG.text}.` : entries.length ? "Choose a checkpoint below to use or resume it." : "No checkpoint yet.");
  };
  draw();

  /** @param {{own?: any, shelf?: Entry[] | null, aside?: any}} news */
  const show = ({ own, shelf, aside }) => {
    const isNew = own !== undefined && own?.id !== state.ownG?.id;
    if (isNew) {
      update({ ownG: JSON.parse(JSON.stringify(own)), useOwnG: false });
      stored("sessionStorage", "npn-checkpoint", own?.name ?? "");
      question.hidden = true;
      channel.say("", false);
    }
    const isAnswer = aside && answered !== (answered = aside.id);
    if (isAnswer) {
      channel.setState(aside.state, aside.message);
      question.hidden = true;
      if (aside.message) channel.message.scrollIntoView({ block: "nearest" });
      if (aside.confirm) ask("Replace it", () => act("push", aside.confirm));
      if (aside.file) {
        saveEncoded(aside.file);
        downloaded.add(own.name);
      }
    }
    entries = shelf ?? entries;
    if (isNew || isAnswer || drawn !== JSON.stringify(entries)) draw();
  };
  /** Whether something trained here exists nowhere else. One that was loaded is named after where it came from. */
  const hasUnsaved = () => entries.some(({ name }) => name.includes("--on_") && !downloaded.has(name));
  return { element, tools: h("div.npn-tools.wrap", {}, buttons.slice(0, 2), note), show, hasUnsaved };
}
