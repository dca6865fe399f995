"""The folder that `npn-demo run` writes and the page zips. It holds all that is needed to repeat the run."""

import io
import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor

from ..device import to_numpy
from ..errors import InputError
from ..experiment import Experiment
from ..files import AnyPath, check_file, read_text
from ..limits import JSON_BYTES
from ..measured.files import read_recording
from ..results import CURVES, Result
from ..samples import default_sample
from ..source import Source
from ..version import __version__
from .pictures import encode, measurement_picture, to_picture
from .tables import to_csv

FORMAT_VERSION = 1


def pinned(experiment: Experiment, result: Result) -> Experiment:
    """`experiment` with this run's size, design and γ written out."""
    size = experiment.size if result.truth is None else experiment.side
    return experiment.replace(s_design=experiment.design, size=size, gamma=result.npn.settings["gamma"])


def run_files(experiment: Experiment, source: Source, result: Result) -> dict[str, bytes]:
    """By file name. The input is stored as pixels only, so no header of the user's file goes with it."""
    problem = result.problem
    images = {"truth": result.truth, "linear": result.linear, "network": result.network}
    images |= {"baseline": result.baseline.image, "npn": result.npn.image}
    arrays = {**images, "y": problem.y[0], "s_estimate": problem.s_estimate[0]}
    pictures = {**images, "measurement": measurement_picture(problem)}
    inputs, stored = _inputs(experiment, source, result)
    record = {
        "format_version": FORMAT_VERSION,
        "npn_demo": __version__,
        "experiment": pinned(experiment, result).model_dump(mode="json", exclude_none=True),
        "source": stored.model_dump(mode="json", exclude_defaults=True),
        "settings": {"baseline": result.baseline.settings, "npn": result.npn.settings},
        "summary": summary(result),
    }
    return {
        **{f"{name}.png": encode(to_picture(image)) for name, image in pictures.items() if image is not None},
        "arrays.npz": _npz(arrays),
        "curves.csv": _curves(result),
        **inputs,
        "run.json": json.dumps(record, indent=2).encode(),
    }


def summary(result: Result) -> dict[str, Any]:
    problem = result.problem
    sides = {
        side: {name: values[-1] for name in ("psnr", "ssim", "residual", "phi") if (values := getattr(trace, name))}
        for side, trace in (("baseline", result.baseline), ("npn", result.npn))
    }
    known = {"gain": result.gain, "g_relative_error": problem.g_relative_error, "coverage": problem.coverage}
    return {
        "iterations": result.iterations,
        **result.references,
        **sides,
        **{name: value for name, value in known.items() if value is not None},
        "leakage": problem.leakage,
        "verdict": result.verdict,
        "notes": list(problem.notes),
    }


def _inputs(experiment: Experiment, source: Source, result: Result) -> tuple[dict[str, bytes], Source]:
    files = {f"weights-{number}.safetensors": path.read_bytes() for number, path in enumerate(source.weights, 1)}
    stored = Source(weights=tuple(map(Path, files)))
    if source.measurement is not None:
        data = read_recording(experiment.task, source.measurement, source.companion)
        name = "input.npy" if experiment.task.photographic else "input.npz"
        files[name] = (
            _npy(data.y) if name == "input.npy" else _npz({"y": data.y, "mask": data.mask, "angles": data.angles})
        )
        return files, stored.replace(measurement=Path(name), crop=source.crop)
    if source.image is not None and result.truth is not None:
        return files | {"input.npy": _npy(result.truth)}, stored.replace(image=Path("input.npy"))
    return files, stored.replace(sample=source.sample or default_sample(experiment.task), crop=source.crop)


def _plain(values: Tensor | np.ndarray) -> np.ndarray:
    return to_numpy(values) if isinstance(values, Tensor) else values


def _npy(image: Tensor | np.ndarray) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, np.moveaxis(_plain(image), 0, -1))
    return buffer.getvalue()


def _npz(arrays: dict[str, Any]) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, **{name: _plain(values) for name, values in arrays.items() if values is not None})  # type: ignore[arg-type]
    return buffer.getvalue()


def _curves(result: Result) -> bytes:
    steps = range(1, result.iterations + 1)
    columns: dict[str, Any] = {"iteration": steps}
    for side, trace in (("baseline", result.baseline), ("npn", result.npn)):
        columns |= {f"{side}_{name}": values for name in CURVES if (values := getattr(trace, name))}
    if result.truth is not None:
        columns["predicted_ciz"] = [int(step in result.predicted_ciz) for step in steps]
        columns["observed_ciz"] = [int(step in result.observed_ciz) for step in steps]
    return to_csv(list(columns), zip(*columns.values(), strict=True))


def zipped(files: dict[str, bytes]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return buffer.getvalue()


def parse_json(text: str, what: str) -> dict[str, Any]:
    if len(text) > JSON_BYTES:
        raise InputError(f"{what} is over the limit of {JSON_BYTES // 10**6} MB.")
    try:
        values = json.loads(text.lstrip("\ufeff"))
    except (ValueError, RecursionError) as error:
        where = f" (line {error.lineno}, column {error.colno})" if isinstance(error, json.JSONDecodeError) else ""
        raise InputError(f"{what} is not valid JSON{where}.") from None
    if not isinstance(values, dict):
        raise InputError(f'{what} must be a JSON object, such as {{"task": "mri"}}.')
    return values


def from_record(record: dict[str, Any]) -> tuple[Experiment, Source]:
    """A `run.json`'s content, or a bare experiment's."""
    record = dict(record)
    if (version := record.pop("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise InputError(
            f"This run's format is version {version!r:.20}, and this release reads {FORMAT_VERSION}. Upgrade."
        )
    if "experiment" not in record:
        return Experiment(**record), Source()
    if not isinstance(record["experiment"], dict) or not isinstance(record.get("source", {}), dict):
        raise InputError("'experiment' and 'source' must be JSON objects.")
    return Experiment(**record["experiment"]), Source(**record.get("source", {}))


def read_run(path: AnyPath) -> tuple[Experiment, Source]:
    """Open a `run.json` or an experiment's JSON. The files that it names lie beside it."""
    file = check_file(Path(path) / "run.json" if Path(path).is_dir() else path, JSON_BYTES)
    experiment, source = from_record(parse_json(read_text(file), repr(file.name)))
    beside = {
        name: file.parent / own for name in ("image", "measurement", "companion") if (own := getattr(source, name))
    }
    return experiment, source.replace(**beside, weights=tuple(file.parent / own for own in source.weights))


def load_experiment(path: AnyPath) -> Experiment:
    """The experiment in a JSON file or a `run.json`, in any usual encoding."""
    return read_run(path)[0]
