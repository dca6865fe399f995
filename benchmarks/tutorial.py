"""Run the tutorial's notebook, and keep its figures for the manual: `python -m benchmarks.tutorial`."""

import contextlib
import io
import json
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import npn_demo as npn
from npn_demo.core.device import to_numpy
from npn_demo.solve.figure import as_png, show_images, windowed

DOCS = Path(__file__).parents[1] / "docs"


def shown_results() -> Iterator[tuple[str, npn.Result]]:
    """Runs each cell in the working folder, and yields those that end by showing a result."""
    names: dict[str, Any] = {}
    for cell in json.loads((DOCS / "tutorial.ipynb").read_text(encoding="utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
            if cell["source"][-1] == "result":
                yield cell["id"], names["result"]


def save(name: str, png: bytes, colours: int = 128) -> None:
    """With a palette, at a third of the size."""
    Image.open(io.BytesIO(png)).convert("RGB").quantize(colours).save(DOCS / "pictures" / f"{name}.png", optimize=True)


def figure(images: dict[str, np.ndarray]) -> bytes:
    sheet = Figure((2.5 * len(images), 2.8), layout="constrained")
    show_images(sheet, images)
    return as_png(sheet)


def method_figure() -> bytes:
    result = npn.reconstruct(npn.Experiment(npn.CT()), npn.load_sample("chest-airways"))
    panels = {"A chest": result.truth, "What 60° of CT measure": result.linear}
    panels |= {"A solver alone": result.baseline.image, "The same solver with NPN": result.npn.image}
    return figure(windowed({title: to_numpy(image) for title, image in panels.items() if image is not None}))


def main() -> None:
    (DOCS / "pictures").mkdir(exist_ok=True)
    save("method", method_figure())
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name, result in shown_results():
            save(name, result._repr_png_())
            if name == "unfamiliar" and result.truth is not None:
                error = (result.npn.image - result.truth).abs()
                panels = {"NPN": result.npn.image, "Its doubt, ×5": 5 * result.doubt, "Its true error, ×5": 5 * error}
                save("doubt", figure({title: to_numpy(image) for title, image in panels.items()}))


if __name__ == "__main__":
    main()
