"""Pages that need no server. A browser refuses to load modules from the disk, so they travel inside the page."""

import base64
import json
import posixpath
import re
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from .widget import STATIC

_IMPORT = re.compile(r'^(import .*from )"(\.[^"]+)"', re.MULTILINE)


def plotly_script() -> Path:
    """Found without importing Plotly's Python side, which the page does not need."""
    spec = find_spec("plotly")
    assert spec is not None and spec.origin is not None
    return Path(spec.origin).parent / "package_data" / "plotly.min.js"


def script_url(source: str) -> str:
    return "data:text/javascript;charset=utf-8;base64," + base64.b64encode(source.encode()).decode()


def script_json(value: Any) -> str:
    """JSON that is safe inside a script element."""
    return json.dumps(value).replace("<", "\\u003c")


def import_map(entry: str) -> str:
    """An import map that holds `static/{entry}` as `npn/{entry}`, and all that it imports."""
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


def filled(template: str, **parts: str) -> str:
    """`static/{template}`, with each `@@NAME@@` replaced."""
    return re.sub(r"@@([A-Z]+)@@", lambda match: parts[match[1]], (STATIC / template).read_text(encoding="utf-8"))
