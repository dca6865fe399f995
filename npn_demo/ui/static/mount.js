// The body of a widget's `js_on_load`. Gradio supplies element, props, trigger and watch; widget.py the rest.
let receive = () => {};
watch("value", () => props.value && receive(props.value));
const base = new URL("npn-static/", `${(window.gradio_config?.root ?? location.origin).replace(/\/$/, "")}/`);
import(new URL("boot.js", base))
  .then((boot) => boot.load(script))
  .then(async (module) => {
    receive = (await module[name](element.querySelector(".npn"), { config, trigger })) ?? receive;
    if (props.value) receive(props.value);
  });
