"""Puts the scripts of `static` on the served page.

`gr.Plot` builds its chart anew on each update, which loses the zoom and leaks memory. A widget mounts once, and its
script passes each new figure to `Plotly.react`.
"""

import json
from typing import Any

import gradio as gr

from .bundling import STATIC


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
