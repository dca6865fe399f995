"""Writes docs/glossary.md from the glossary that the page uses: `python -m scripts.glossary`."""

from pathlib import Path

from npn_demo.ui.lessons import glossary_markdown

if __name__ == "__main__":
    (Path(__file__).parent.parent / "docs/glossary.md").write_text(glossary_markdown(), encoding="utf-8")
