"""A part of the page that one script draws.

`gr.Plot` builds its chart anew on each update, which loses the zoom and leaks memory. A widget mounts once, and its
script passes each new figure to `Plotly.react`.
"""

import json
from pathlib import Path
from typing import Any

import gradio as gr

STATIC = Path(__file__).parent / "static"


def widget(script: str, elem_id: str, export: str = "mount", **config: Any) -> gr.HTML:
    """`static/{script}.js` exports a function (root, {config, trigger}) that may return a function of each value."""
    constants = f"const [script, name, config] = {json.dumps([script, export, config])};\n"
    return gr.HTML(
        None,
        html_template="<div class='npn'></div>",
        js_on_load=constants + (STATIC / "mount.js").read_text(encoding="utf-8"),
        apply_default_css=False,
        elem_id=elem_id,
    )
