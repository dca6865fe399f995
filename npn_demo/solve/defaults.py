"""The model of the default settings: the logarithm of each setting is a short polynomial in a problem's features."""

import functools
import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..core.errors import InputError
from ..core.files import packaged
from ..solvers import SOLVERS, Knobs
from .features import Features

FORMAT_VERSION = 2
SIDES = ("baseline", "npn")

Law = dict[str, float]
"""A coefficient for each term. A term is a product of features, as in `ct*noise`, or `1`."""
Laws = dict[str, Law]
"""By solver, side and setting, as in `pnp-fista npn gamma`. A law of NPN's adds to the baseline's for that setting."""


def term_value(term: str, features: Features) -> float:
    return 1.0 if term == "1" else math.prod(features.get(name, 0.0) for name in term.split("*"))


def law_value(law: Law, features: Features) -> float:
    return sum(weight * term_value(term, features) for term, weight in law.items())


def change_of(laws: Laws, solver: str, side: str, name: str, features: Features) -> float:
    """The logarithm of the factor by which a setting moves from its knob's start."""
    sides = SIDES[: SIDES.index(side) + 1]
    return sum(law_value(laws.get(f"{solver} {each} {name}", {}), features) for each in sides)


@dataclass(frozen=True)
class Model:
    """The contents of `weights/defaults.json`."""

    fitted: Laws
    by_hand: list[dict[str, Any]]
    """Laws that were set on purpose, each with its `why`. They replace the fitted ones `where` a term is not 0."""

    def settings(self, solver: str, side: str, features: Features) -> Knobs:
        """The default values of one side's free knobs, on a problem with these features."""
        laws = dict(self.fitted)
        for rule in self.by_hand:
            if term_value(rule["where"], features):
                laws |= rule["laws"]
        return {
            name: knob.moved(knob.start, math.exp(change_of(laws, solver, side, name, features)))
            for name, knob in SOLVERS[solver].free_knobs(side).items()
        }

    def to_json(self) -> bytes:
        """The file's contents, with one line a law, so that a change to one is easy to read."""
        fitted = ",\n".join(f"  {json.dumps(name)}: {json.dumps(law)}" for name, law in sorted(self.fitted.items()))
        by_hand = json.dumps(self.by_hand, indent=1, ensure_ascii=False)
        text = f'{{"format_version": {FORMAT_VERSION},\n"fitted": {{\n{fitted}\n}},\n"by_hand": {by_hand}}}\n'
        return text.encode()


def load_model(file: Path) -> Model:
    saved = json.loads(file.read_bytes())
    if saved.get("format_version") != FORMAT_VERSION:
        raise InputError(f"{file.name} is not a model of the defaults of format {FORMAT_VERSION}.")
    return Model(saved["fitted"], saved["by_hand"])


@functools.cache
def shipped_model() -> Model:
    return load_model(packaged("weights") / "defaults.json")
