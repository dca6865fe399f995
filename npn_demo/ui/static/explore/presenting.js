// Presenting: large type, no controls, and a QR code of the room's address.
import { h, toggle } from "../dom.js";
import { remember } from "../state.js";

/**
 * @param {(name: string, value?: any) => void} trigger
 * @returns {{button: HTMLElement, element: HTMLElement, receive: (invitations: {link: string, code: string}[]) => void}}
 */
export function presenting(trigger) {
  const element = h("section.npn-room", { "aria-label": "The room's address" });
  const begin = (on) => {
    document.body.classList.toggle("npn-presenting", on);
    if (on) trigger("apply", location.origin + location.pathname);
  };
  const already = new URLSearchParams(location.search).get("controls") === "off";
  const button = toggle("Present", (on) => (remember("controls", on ? "off" : null), begin(on)), { "aria-pressed": String(already), class: "npn-button npn-present", title: "Large type, and a QR code for the room" });
  begin(already);

  const receive = (invitations) => {
    if (!invitations.length) {
      element.replaceChildren(h("p", {}, "Only this computer can open the page. To invite a room, start it with ", h("code", {}, "npn-demo serve --host 0.0.0.0"), "."));
      return;
    }
    const [code, address] = [h("img"), h("b")];
    const show = (at) => {
      Object.assign(code, { src: invitations[at].code, alt: `QR code of ${invitations[at].link}` });
      address.textContent = invitations[at].link.replace(/^http:\/\/|\/$/g, "");
    };
    const networks = h("select", { "aria-label": "Network", onchange: () => show(networks.selectedIndex) }, invitations.map(({ link }) => h("option", {}, new URL(link).hostname)));
    show(0);
    element.replaceChildren(code, h("p", {}, "Follow along at ", address), invitations.length > 1 ? networks : "");
  };
  return { button, element, receive };
}
