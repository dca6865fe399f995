// Links, code and downloads for the run on show.
import { Channel } from "./channel.js";
import { button, h, saveEncoded } from "./dom.js";
import { isOwn, link, on, ready, state, task } from "./state.js";

export async function mount(root, { trigger }) {
  await ready;
  let saved = null;
  const channel = new Channel(root, trigger, null, (file, update) => {
    if (saved !== update.serial) saveEncoded(file);
    saved = update.serial;
  });
  const text = h("textarea.npn-code", { readonly: true, hidden: true, "aria-label": "Copied text" });

  // The clipboard needs HTTPS or localhost. On a classroom's network the text is shown, selected, instead.
  const copy = async (content, remark = "") => {
    Object.assign(text, { value: content, hidden: false, rows: Math.min(content.split("\n").length + 1, 18) });
    text.select();
    const copied = await navigator.clipboard?.writeText(content).then(() => true, () => false);
    channel.say(`${copied ? "Copied." : "Selected: press Ctrl+C or ⌘C."} ${remark}`, false);
  };
  const copyLink = (extras) => copy(link({ ...Object.fromEntries(["show", "details", "plant"].map((name) => [name, new URLSearchParams(location.search).get(name)])), ...extras }), isOwn(state.image) || state.useOwnG || state.files.weights ? "The link does not include your own files." : "");
  const download = (label, kind) => button(label, () => {
    channel.send({ ...state.shown.asked, iterations: state.shown.iterations, kind });
    channel.say("Preparing the file…", false);
  });
  const [picture, ...downloads] = [download("Save picture", "png"), download("Download zip", "zip"), download("Download animation", "gif"), download("Download HTML", "html")];
  const code = button("Copy as Python", () => copy(state.shown.setup.python));
  const enable = () => {
    code.disabled = !state.current;
    for (const element of [picture, ...downloads]) element.disabled = !state.current || state.running || !state.shown.iterations || Boolean(channel.busy);
    if (state.image === "measurement" && task().measurement === "photo") picture.disabled = !state.current || Boolean(channel.busy);
  };
  channel.onstate = enable;
  on("marked", enable);
  on("change", () => {
    Object.assign(text, { value: "", hidden: true });
    if (!channel.busy) channel.say("", false);
  });
  enable();
  root.append(
    h(
      "div.npn-tools.wrap",
      {},
      picture,
      button("Copy link", () => copyLink()),
      button("Copy link for presenting", () => copyLink({ controls: "off" }), { title: "The same link, with the controls hidden" }),
      code,
      downloads,
    ),
    channel.message,
    text,
  );
}
