// Gradio aborts its stream of answers when the server says that it is over. If the stream's last bytes are late, as on a
// busy machine, it takes its own abort for a lost connection and reloads the page. The server ends that stream anyway.
const send = window.fetch;

/** @type {typeof fetch} */
window.fetch = (request, options) => {
  const isStream = request instanceof Request && request.url.includes("/gradio_api/queue/data?");
  return send(isStream ? new Request(request, { signal: null }) : request, options);
};
