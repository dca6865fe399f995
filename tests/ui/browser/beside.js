/**
 * What the screen shows beside the tour's card, under the names that a lesson quotes it by. What is hidden or covered is left out.
 * @returns {Record<string, string>}
 */
() => {
  const shown = (selector) => [...document.querySelectorAll(`#viewer ${selector}`)].filter((each) => each.checkVisibility({ visibilityProperty: true }));
  const read = (selector, pattern, at = 0) => shown(selector)[at]?.textContent.match(pattern)?.[0];
  const [DECIBELS, PERCENT] = [/[\d.]+ dB/, /[\d.]+%/];
  const score = (panel, pattern = DECIBELS, at = 0) => read(`[data-panel=${panel}] .npn-score`, pattern, at);
  const chart = (panel) => shown(`[data-panel=${panel}] .plot-container`)[0]?.parentElement;
  const curve = (name) => chart("psnr")?.data.find((trace) => trace.name === name).y;
  const decibels = (value) => value && `${value.toFixed(2)} dB`;
  const measured = read(".npn-story", PERCENT);
  const zone = chart("projection_error")?.layout.shapes[0]?.path.match(/H([\d.]+)/)[1];
  const cells = shown(".npn-map .annotation").map((cell) => cell.textContent).sort((a, b) => a.replace("−", "-") - b.replace("−", "-"));
  const shares = shown(".npn-plant .npn-share").map((share, at) => [`${at % 2 ? "npn" : "baseline"}_keeps_${1 + (at >> 1)}`, share.textContent.match(PERCENT)?.[0]]);
  const gamma = [...document.querySelectorAll(".npn-gamma input[type=number]")].find((box) => box.checkVisibility());
  const all = {
    verdict: read(".npn-verdict", /.+/),
    findings: shown(".npn-findings > *").map((part) => part.innerText).join(" "),
    missing: measured && `${100 - parseInt(measured)}%`,
    iterations: read(".npn-count", /\d+$/),
    gamma: gamma && `γ = ${gamma.value}`,
    g_error: score("s_estimate", PERCENT),
    ciz: zone && String(zone - 0.5),
    linear: score("part-measured"),
    network: score("sum-g") ?? decibels(curve("network alone")?.[0]),
    baseline_first: decibels(curve("baseline")?.[0]),
    baseline_now: score("wipe"),
    npn_now: score("wipe", DECIBELS, 1),
    baseline: score("baseline") ?? decibels(curve("baseline")?.at(-1)),
    npn: score("npn") ?? score("sum-npn") ?? decibels(curve("NPN")?.at(-1)),
    image_change: read(".npn-touch .npn-score", PERCENT),
    y_change: read(".npn-touch .npn-score", PERCENT, 1),
    doubt: score("doubt", PERCENT),
    least_lead: cells.length && `${cells[0]} dB`,
    most_lead: cells.length && `${cells.at(-1)} dB`,
    ...Object.fromEntries(shares),
  };
  return Object.fromEntries(Object.entries(all).filter(([, text]) => text));
}
