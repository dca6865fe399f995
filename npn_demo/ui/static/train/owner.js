// What a browser remembers across a reload: the secret key to its trainings, and each tab's choice of G.

/**
 * A stored value, or null where the browser allows no storage, as in some frames.
 * @param {"localStorage" | "sessionStorage"} storage
 * @param {string} key
 * @param {string} [value] Stored first, if given.
 */
export function stored(storage, key, value) {
  try {
    if (value !== undefined) window[storage].setItem(key, value);
    return window[storage].getItem(key);
  } catch {
    return null;
  }
}

/** The server keeps this browser's trainings and checkpoints under it. */
export const owner = stored("localStorage", "npn-owner") ?? [...crypto.getRandomValues(new Uint32Array(4))].map((part) => part.toString(16).padStart(8, "0")).join("");
stored("localStorage", "npn-owner", owner);
Object.assign(window, { npnOwner: owner }); // for the events that Gradio's own buttons start
