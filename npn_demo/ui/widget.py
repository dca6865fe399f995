"""A part of the page that one script draws.

`gr.Plot` builds its chart anew on each update, which loses the zoom and leaks memory. A widget mounts once, and its
script passes each new figure to `Plotly.react`.
"""

import json
import re
from pathlib import Path
from typing import Any

import gradio as gr

STATIC = Path(__file__).parent / "static"


def _outranking(rule: re.Match[str]) -> str:
    selectors = re.findall(r"(?:[^,(]|\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\))+", rule[1])
    return ", ".join(f"html:not(#_) {selector.strip()}" for selector in selectors) + " {"


def styles() -> str:
    """Every style sheet, the shared ones first, with each rule made to outrank Gradio's own.

    Gradio's `css=` would do that too, but it breaks selectors that start at `body` or hold a comma.
    """
    sheets = sorted(STATIC.rglob("*.css"), key=lambda file: (file.name != "base.css", file.parent != STATIC, file))
    text = "".join(sheet.read_text(encoding="utf-8") for sheet in sheets)
    return re.sub(r"^ *([^@\s/][^{}\n]*) \{", _outranking, text, flags=re.MULTILINE)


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
