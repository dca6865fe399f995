/**
 * What a visitor would see as broken in the part of the page that is on show.
 * @returns {{flaws: string[], charts: string[]}} The flaws in words, and the names of the charts that were looked at.
 */
() => {
  const LEAST = 120; // CSS pixels
  const SLACK = 1.5; // for rounding
  const isShown = (element) => element.checkVisibility({ visibilityProperty: true });
  const overlap = (a, b) => a.left <= b.right && b.left <= a.right && a.top <= b.bottom && b.top <= a.bottom;
  const flaws = [];

  /** A dashed line is only a level to compare with. */
  const hasData = (chart) => {
    const scene = chart._fullLayout?.scene?._scene;
    if (scene) return Object.keys(scene.traces).length > 0 && scene.glplot.canvas.clientHeight >= LEAST;
    const area = chart.querySelector(".nsewdrag")?.getBoundingClientRect();
    const marks = [...chart.querySelectorAll(".scatterlayer :is(.js-line, .point), .heatmaplayer image")];
    return area?.height > 40 && marks.some((mark) => isShown(mark) && !mark.style.strokeDasharray && overlap(mark.getBoundingClientRect(), area));
  };
  const charts = [...document.querySelectorAll(".npn-plot, .npn-scene")].filter((chart) => isShown(chart) && !chart.closest(".veiled"));
  for (const chart of charts) {
    const { width, height } = chart.getBoundingClientRect();
    if (Math.min(width, height) < LEAST) flaws.push(`small chart: ${chart.ariaLabel}, ${Math.round(width)}×${Math.round(height)}`);
    else if (!hasData(chart)) flaws.push(`empty chart: ${chart.ariaLabel}`);
  }

  /** Text that a visitor can scroll to is not clipped, unless it is the whole page that scrolls sideways. */
  const isClipped = (box, element) => {
    let [across, down] = [true, true];
    for (let frame = element; frame !== document.body; frame = frame.parentElement) {
      const { overflowX, overflowY } = getComputedStyle(frame);
      if (overflowX === "visible" && overflowY === "visible") continue;
      const edge = frame.getBoundingClientRect();
      const spare = SLACK + 0.15 * box.height; // a line's box is taller than its letters
      across &&= !/auto|scroll/.test(overflowX);
      down &&= !/auto|scroll/.test(overflowY);
      if (across && overflowX !== "visible" && (box.left < edge.left - SLACK || box.right > edge.right + SLACK)) return true;
      if (down && overflowY !== "visible" && (box.top < edge.top - spare || box.bottom > edge.bottom + spare)) return true;
    }
    return across && (box.left + scrollX < -SLACK || box.right + scrollX > document.documentElement.clientWidth + SLACK);
  };
  const [texts, range] = [document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT), document.createRange()];
  while (texts.nextNode()) {
    const { data, parentElement: element } = texts.currentNode;
    if (!data.trim() || !isShown(element) || element.closest(".npn-unseen, .sr-only, .visually-hidden, .katex-mathml, #js-plotly-tester")) continue;
    range.selectNode(texts.currentNode);
    const box = range.getBoundingClientRect();
    if (box.width && isClipped(box, element)) flaws.push(`clipped text: ${data.trim()}`);
  }

  const ruler = document.createElement("canvas").getContext("2d");
  for (const control of [...document.querySelectorAll("select, input[type=number], input[type=text]")].filter(isShown)) {
    const { font, paddingLeft, paddingRight } = getComputedStyle(control);
    const [text, arrow] = control.selectedOptions ? [control.selectedOptions[0]?.text ?? "", 16] : [control.value || control.placeholder, 0];
    const room = control.clientWidth - parseFloat(paddingLeft) - parseFloat(paddingRight) - arrow;
    if (Object.assign(ruler, { font }).measureText(text).width > room + SLACK) flaws.push(`clipped value: ${text}`);
  }
  return { flaws, charts: charts.map((chart) => chart.ariaLabel) };
}
