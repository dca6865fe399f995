"""Puts the page's scripts, styles and glossary into one HTML file. It needs neither Gradio nor PyTorch."""

import base64
import json
import posixpath
import re
import tomllib
from importlib.util import find_spec
from pathlib import Path
from typing import Any

STATIC = Path(__file__).parent / "static"
_IMPORT = re.compile(r'^(import .*from )"(\.[^"]+)"', re.MULTILINE)


def _with_higher_specificity(rule: re.Match[str]) -> str:
    selectors = re.findall(r"(?:[^,(]|\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\))+", rule[1])
    return ", ".join(f"html:not(#_) {selector.strip()}" for selector in selectors) + " {"


def styles() -> str:
    """Every style sheet, the shared ones first, with each rule made more specific than Gradio's own.

    Gradio's `css=` does that too, but it breaks selectors that start at `body` or hold a comma.
    """
    sheets = sorted(STATIC.rglob("*.css"), key=lambda file: (file.name != "base.css", file.parent != STATIC, file))
    text = "".join(sheet.read_text(encoding="utf-8") for sheet in sheets)
    return re.sub(r"^ *([^@\s/][^{}\n]*) \{", _with_higher_specificity, text, flags=re.MULTILINE)


def load_glossary() -> dict[str, dict[str, Any]]:
    """By key, each term's `title`, `text`, `spellings`, and the panels that it `lights`."""
    terms = tomllib.loads((STATIC.parent / "glossary.toml").read_text(encoding="utf-8"))
    return {key: {"lights": [], **term} for key, term in terms.items()}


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
