// Defines timeRun(label, value): set a control as a visitor would, and time the frames that are then drawn.
void (window.timeRun = (label, value) =>
  new Promise((resolve, reject) => {
    const deadline = setTimeout(() => reject(new Error(`The run with ${label} = ${value} did not finish.`)), 60000);
    const viewer = document.querySelector("#viewer .npn");
    const box = [...document.querySelectorAll("#explore-controls label")].find((each) => each.textContent === label).control;
    const [before, drawn] = [viewer.dataset.drawn.split(" ")[0], new Map()];
    const observer = new MutationObserver(() => {
      const [run, iteration, total] = viewer.dataset.drawn.split(" ");
      if (run === before) return;
      if (!drawn.has(iteration)) drawn.set(iteration, performance.now() - began);
      if (iteration !== total) return;
      observer.disconnect();
      clearTimeout(deadline);
      resolve([...drawn.values()]);
    });
    observer.observe(viewer, { attributeFilter: ["data-drawn"] });
    const began = performance.now();
    box.value = value;
    box.dispatchEvent(new Event("change"));
  }));
