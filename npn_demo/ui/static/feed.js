// The browser's end of serving/updates.py.

/** `old` with a change applied. What has not changed keeps its identity, so a view can tell what to draw again. */
function applied(old, change) {
  if ("value" in change) return change.value;
  if ("kept" in change) return old.slice(0, change.kept).concat(change.more);
  return { ...old, ...Object.fromEntries(Object.entries(change.keys).map(([key, part]) => [key, applied(old[key], part)])) };
}

const newTicket = () => crypto.getRandomValues(new Uint32Array(4)).join("-");
const listeners = new Map();
let [ticket, panels, serial, pulling] = [newTicket(), {}, 0, false];

/** The stamp to send with a question. `listener` hears its news until that ends, or until `forget`. */
export function expect(listener) {
  listeners.set(++serial, listener);
  if (!pulling) pull();
  return { ticket, serial };
}

export const forget = (serial) => listeners.delete(serial);
export const isBusy = (state) => state === "running" || state === "waiting";

function tell(news) {
  const listener = listeners.get(news.serial);
  if (!isBusy(news.state)) forget(news.serial);
  try {
    listener?.(news);
  } catch (error) {
    reportError(error); // one panel's fault must not silence the others
  }
}

async function pull() {
  pulling = true;
  while (listeners.size) {
    const address = new URL(`../npn-feed/${ticket}`, import.meta.url);
    const change = await fetch(address).then((response) => (response.ok ? response.json() : null)).catch(() => null);
    if (change) {
      const before = panels;
      panels = applied(panels, change);
      for (const [name, news] of Object.entries(panels)) if (news !== before[name]) tell(news);
    } else {
      [ticket, panels] = [newTicket(), {}];
      for (const serial of [...listeners.keys()]) tell({ serial, state: "error", message: "The connection to the server was lost. Check that it is running, and try again." });
    }
  }
  pulling = false;
}
