"""Puts the scripts of `static` on the served page, or into a page that needs no server.

`gr.Plot` builds its chart anew on each update, which loses the zoom and leaks memory. A widget mounts once, and its
script passes each new figure to `Plotly.react`.
"""

import base64
import json
import posixpath
import re
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import gradio as gr

STATIC = Path(__file__).parent / "static"
_IMPORT = re.compile(r'^(import .*from )"(\.[^"]+)"', re.MULTILINE)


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


def plotly_script() -> Path:
    """The path of Plotly's script. It is found without importing the Python package, which the page does not need."""
    spec = find_spec("plotly")
    assert spec is not None and spec.origin is not None
    return Path(spec.origin).parent / "package_data" / "plotly.min.js"


def script_url(source: str) -> str:
    return "data:text/javascript;charset=utf-8;base64," + base64.b64encode(source.encode()).decode()


def script_json(value: Any) -> str:
    """JSON that is safe inside a script element."""
    return json.dumps(value).replace("<", "\\u003c")


def import_map(entry: str) -> str:
    """An import map that embeds `static/{entry}` as `npn/{entry}`, with all that it imports.

    A browser refuses to load modules from the disk, so a saved page must carry them.
    """
    modules: dict[str, str] = {}

    def add(name: str) -> str:
        def resolved(match: re.Match[str]) -> str:
            return f'{match[1]}"{add(posixpath.normpath(posixpath.join(posixpath.dirname(name), match[2])))}"'

        if (key := f"npn/{name}") not in modules:
            modules[key] = ""
            modules[key] = script_url(_IMPORT.sub(resolved, (STATIC / name).read_text(encoding="utf-8")))
        return key

    add(entry)
    return json.dumps({"imports": modules})


def fill_template(template: str, **parts: str) -> str:
    """`static/{template}`, with each `@@NAME@@` replaced."""
    return re.sub(r"@@([A-Z]+)@@", lambda match: parts[match[1]], (STATIC / template).read_text(encoding="utf-8"))
