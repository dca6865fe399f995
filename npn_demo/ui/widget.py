"""Puts the scripts of `static` on the served page.

`gr.Plot` builds its chart anew on each update, which loses the zoom and leaks memory. A widget mounts once, and its
script passes each new figure to `Plotly.react`.
"""

import json
from typing import Any

import gradio as gr

from .bundling import STATIC
from .gradio_internals import Payload
from .serving import Plan, Service

PRIVATE_EVENT: dict[str, Any] = {
    "api_visibility": "private",
    "show_progress": "hidden",
    "trigger_mode": "multiple",
    "concurrency_limit": None,
}
"""Gradio's options for the page's own events. The scheduler, not Gradio, decides what runs at once."""


def widget(script: str, elem_id: str, export: str = "mount", **config: Any) -> gr.HTML:
    """A part of the page that `static/{script}.js` draws.

    Its `export` is called as `(root, {config, trigger})`, and may return a function that receives each new value.
    """
    constants = f"const [script, name, config] = {json.dumps([script, export, config])};\n"
    return gr.HTML(
        None,
        html_template="<div class='npn'></div>",
        js_on_load=constants + (STATIC / "mount.js").read_text(encoding="utf-8"),
        apply_default_css=False,
        elem_id=elem_id,
    )


def panel(service: Service, plan: Plan, script: str, elem_id: str, **config: Any) -> gr.HTML:
    """A widget whose `submit` event starts the work that `plan` returns, and whose `stop` event ends it."""

    async def submit(event: Payload, request: gr.Request) -> None:
        await service.submit(service.visitor(request), elem_id, event.fields, plan)

    async def stop(event: Payload, request: gr.Request) -> None:
        service.cancel(service.visitor(request), elem_id, event.fields)

    made = widget(script, elem_id, **config)
    made.submit(submit, **PRIVATE_EVENT)
    made.stop(stop, queue=False, **PRIVATE_EVENT)
    return made
