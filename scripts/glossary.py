"""Writes docs/glossary.md from the glossary that the page uses: `python -m scripts.glossary`."""

from pathlib import Path

from npn_demo.ui.bundling import load_glossary

HEAD = """# Glossary

The app shows these meanings when you point at a term. [The method](method.md) gives the mathematics.

| term | meaning |
|---|---|
"""


def glossary_markdown() -> str:
    rows = (f"| **{term['title']}** | {term['text']} |\n" for term in load_glossary().values())
    return HEAD + "".join(rows).replace("x*", r"x\*")


if __name__ == "__main__":
    (Path(__file__).parent.parent / "docs/glossary.md").write_text(glossary_markdown(), encoding="utf-8")
