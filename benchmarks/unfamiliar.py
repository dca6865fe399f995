"""Images unlike those that the MRI and CT networks were trained on."""

import numpy as np
import skimage.data
from PIL import Image, ImageDraw, ImageFont
from torch import Tensor

import npn_demo as npn

_SIDE = 512


def _text() -> np.ndarray:
    canvas = Image.new("L", (_SIDE, _SIDE))
    words = "The null space\nis all that a\nscanner cannot\nsee. 0123456789\nA + B = C?"
    ImageDraw.Draw(canvas).multiline_text((40, 60), words, 220, ImageFont.load_default(56), spacing=22)
    return np.asarray(canvas)


def _bracket() -> np.ndarray:
    """A machined plate with a slot, bolt holes and an insert."""
    canvas = Image.new("L", (_SIDE, _SIDE))
    pen = ImageDraw.Draw(canvas)
    pen.polygon([(90, 110), (330, 80), (430, 220), (400, 410), (130, 430), (170, 270)], 150)
    pen.rounded_rectangle((210, 150, 260, 370), 24, 0)
    pen.regular_polygon((335, 270, 48), 6, fill=240)
    for centre in ((150, 145), (325, 135), (365, 370), (175, 390), (335, 270)):
        pen.circle(centre, 17, 0)
    return np.asarray(canvas)


def _star() -> np.ndarray:
    """A resolution phantom."""
    rows, columns = np.mgrid[-1 : 1 : _SIDE * 1j, -1 : 1 : _SIDE * 1j]
    return (0.25 + 0.55 * (np.sin(14 * np.arctan2(rows, columns)) > 0)) * (np.hypot(rows, columns) < 0.85)


def unfamiliar(family: str) -> dict[str, Tensor | np.ndarray]:
    other = ("chest-heart", "chest-airways") if family == "mri" else ("brain-axial", "brain-sagittal")
    drawn = {"text": _text(), "bracket": _bracket(), "star": _star(), "coins": skimage.data.coins()}
    return drawn | {name: npn.load_sample(name) for name in ("shepp-logan", "camera", "astronaut", *other)}
