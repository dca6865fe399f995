// The task's own settings. Two are in view, and any others lie under More settings.
import { number, select, slider, textBox, tickBox } from "../controls.js";
import { button, capital, h } from "../dom.js";
import { drawMask } from "../mask.js";
import { change, isDictated, latest, state, task, unused, valid } from "../state.js";

const IN_VIEW = 2;

/**
 * The control that suits a field of `schema.py`. The fields of a user's own task may be of any of these kinds.
 * @param {any} field
 * @returns {{element: HTMLElement, help: (text: string) => void, set: (value: any) => void}}
 */
function controlFor(field) {
  const { name, title, help, choices } = field;
  const report = (value) => change({ [name]: value });
  if (choices.length) {
    const control = select(title, help, (text) => report(choices.find((choice) => String(choice) === text) ?? state.settings[name]));
    const named = choices.map((choice) => [String(choice), capital(String(choice) || "none")]);
    return { ...control, set: (value) => (choices.includes(value) ? control.set(String(value), named) : control.set("own", [...named, ["own", "Your own"]])) };
  }
  if (field.switch) return tickBox(title, help, report);
  if (field.text) return textBox(title, help, report);
  return field.min != null && field.max > field.min ? slider(field, report) : number(field, report);
}

/**
 * @param {boolean} folded Whether these are the controls under More settings.
 * @returns {{element: HTMLElement, refresh: () => void}}
 */
export function taskControls(folded) {
  const element = h("div.npn-group");
  const draw = button("Draw…", () => drawMask(latest()?.setup, change), { title: "Draw or erase what is measured" });
  /** @type {{field: any, control: ReturnType<typeof controlFor>}[]} */
  let controls = [];
  let builtFor = null;
  const refresh = () => {
    if (builtFor !== task()) {
      builtFor = task();
      controls = task().fields.map((field) => ({ field, control: controlFor(field) }));
      element.replaceChildren(...controls.map(({ control }) => control.element));
      controls[0]?.control.element.append(draw);
    }
    const isMeasured = state.image === "measurement" && !task().own;
    const dictated = (field) => isDictated() || (isMeasured && (field.name === "coils" || (state.files.companion && state.settings.task === "inpainting")));
    const applying = controls.filter(({ field }) => !dictated(field) && !unused().includes(field.name));
    const shown = folded ? applying.slice(IN_VIEW) : applying.slice(0, IN_VIEW);
    const measured = !folded && valid()?.measured;
    draw.hidden = !latest()?.setup.mask;
    for (const each of controls) {
      const { field, control } = each;
      control.element.hidden = !shown.includes(each);
      control.set(state.settings[field.name] ?? field.default);
      control.help(measured && each === shown.at(-1) ? `${field.help} Now ${measured}.` : field.help);
    }
  };
  return { element, refresh };
}
