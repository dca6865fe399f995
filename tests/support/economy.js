// Runs before the page, and spares the tests work that they do not look at. App.load fills the session storage.
{
  const send = fetch;
  window.fetch = (address, options) => {
    const body = String(options?.body).includes('"event_data"') ? JSON.parse(options.body) : null;
    const asked = body?.event_data;
    if (!asked?.settings) return send(address, options);
    // After each run the page asks for the best result without NPN, which costs more than most tests do.
    if (asked.name === "rival" && !sessionStorage.rival) return new Promise(() => {});
    // A change of task, as a dropped file makes, returns to the task's default iterations and size.
    // The tour's map is ready-made for those defaults, and would have to be solved for any others.
    const brief = JSON.parse(sessionStorage.brief ?? "false");
    if (brief && asked.name !== "map") {
      asked.settings.iterations ??= brief.iterations;
      if (asked.image !== "measurement") asked.settings.size ??= brief.size;
    }
    return send(address, { ...options, body: JSON.stringify(body) });
  };

  // A chart is drawn once it has a size. Unless the test looks at all charts, App.curve tells the one that it reads.
  window.ResizeObserver = class extends ResizeObserver {
    constructor(tell) {
      super((entries, observer) => {
        const [{ target }] = entries;
        const waits = sessionStorage.charts === "false" && target.matches(".npn-plot:not(.npn-map *, #training *)");
        if (waits) target.tellSize = (contentRect) => tell([{ contentRect }]);
        else tell(entries, observer);
      });
    }
  };

  // Gradio has animations that never end, though nothing shows them. A frame in two seconds is enough for those.
  const askForFrame = requestAnimationFrame;
  let running = null;
  window.requestAnimationFrame = (draw) => {
    const frame = (time) => ((running = draw), draw(time), (running = null));
    const isEndless = draw === running && new Error().stack.includes("/assets/");
    return isEndless ? -setTimeout(askForFrame, 2000, frame) : askForFrame(frame);
  };

  // With no GPU, a scene in three dimensions costs by the pixel.
  document.addEventListener("load", () => window.Plotly?.setPlotConfig({ plotGlPixelRatio: 0.25 }), { capture: true });
  const { getContext } = HTMLCanvasElement.prototype;
  HTMLCanvasElement.prototype.getContext = function (kind, options) {
    return getContext.call(this, kind, kind.includes("webgl") ? { ...options, antialias: false } : options);
  };

  // With no GPU, an animation costs a repaint of the page for each frame. The toy's scenes wait until it has trained.
  // A clear page is laid out and takes clicks, but is not painted. App.violations shows it, for axe to judge contrast.
  const still = new CSSStyleSheet();
  still.replaceSync(`
    html:not(.painted) { opacity: 0 }
    *, ::before, ::after { animation: none !important; transition: none !important }
    [data-state=running] .npn-scene { display: none !important }
  `);
  document.adoptedStyleSheets = [still];
}
