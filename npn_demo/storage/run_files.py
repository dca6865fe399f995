"""The folder that `npn-demo run` writes and the page zips. It holds all that is needed to repeat the run."""

import hashlib
import io
import json
import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor

from ..core.device import to_numpy
from ..core.errors import InputError
from ..core.files import AnyPath, check_file, read_text
from ..core.limits import JSON_BYTES
from ..core.swapping import recover
from ..io.samples import default_sample
from ..modalities import kind_of
from ..modalities import stored as recordings
from ..problems.experiment import Experiment, pack_sides
from ..problems.source import Source
from ..solve import CURVES, Result
from ..version import __version__
from . import provenance
from .one_slice import bart_files, complex_image, nifti_file
from .pictures import encode, measurement_picture, to_picture
from .tables import to_csv

FORMAT_VERSION = 1


def pinned(experiment: Experiment, result: Result) -> Experiment:
    """`experiment` with what this run settled written out. The run's `settings` take the place of `tuned`.

    A real measurement's size follows from its data, so it stays as the user gave it.
    """
    size = experiment.size if result.problem.is_real else experiment.side
    solved = {"solver": result.method.solver, "warm_start": result.warm_start, "gamma": result.npn.settings["gamma"]}
    return experiment.replace(s_design=experiment.design, size=size, tuned=None, **solved)


def run_files(
    experiment: Experiment, source: Source, result: Result, cfl: bool = False, nifti: bool = False
) -> dict[str, bytes]:
    """By file name. The input is stored as numbers only, so no header of the user's file goes with it."""
    problem = result.problem
    images = {"truth": result.truth, "linear": result.linear, "network": result.network}
    images |= {"baseline": result.baseline.image, "npn": result.npn.image}
    arrays = {**images, "y": problem.y[0], "s_estimate": problem.s_estimate[0]}
    pictures = {**images, "measurement": measurement_picture(problem)}
    if (doubt := result.known_doubt) is not None:
        arrays["doubt"], pictures["doubt"] = doubt, doubt / doubt.max().clamp_min(1e-12)
    assert result.last is not None
    arrays["npn_complex"] = whole = complex_image(problem, result.last.npn.x)
    others = {} if whole is None else {"npn_complex.npy": _npy(whole)}
    others |= bart_files("npn", result.npn.image if whole is None else whole) if cfl else {}
    others |= nifti_file("npn", result.npn.image) if nifti else {}
    inputs, stored = input_files(experiment, source)
    own = {file.name: hashlib.sha256(inputs[file.name]).hexdigest() for file in stored.weights}
    files = {f"{name}.png": encode(to_picture(image)) for name, image in pictures.items() if image is not None}
    files |= {"arrays.npz": _npz(arrays), "curves.csv": _curves(result), **others, **inputs}
    record = {
        "format_version": FORMAT_VERSION,
        "npn_demo": __version__,
        "experiment": pinned(experiment, result).given(),
        "source": stored.model_dump(mode="json", exclude_defaults=True),
        "settings": {"baseline": result.baseline.settings, "npn": result.npn.settings},
        "weights": provenance.shipped_hashes(result) | own,
        "summary": summary(result),
        "files": {name: hashlib.sha256(data).hexdigest() for name, data in files.items()},
    }
    return files | {"run.json": json.dumps(record, indent=2).encode()}


def summary(result: Result) -> dict[str, Any]:
    problem = result.problem
    sides = {
        side: {name: values[-1] for name in ("psnr", "ssim", "residual", "phi") if (values := getattr(trace, name))}
        for side, trace in (("baseline", result.baseline), ("npn", result.npn))
    }
    known = {"gain": result.gain, "g_relative_error": problem.g_relative_error, "coverage": problem.coverage}
    asked: dict[str, Any] = {}
    if result.known_rival is not None:
        asked |= {"lead": result.lead, "rival": {"title": result.known_rival.title, "psnr": result.known_rival.psnr}}
    if result.choice is not None:
        asked["choice"] = {"gammas": result.choice.gammas, "errors": result.choice.errors}
    return {
        "iterations": result.iterations,
        **result.references,
        **sides,
        **{name: value for name, value in known.items() if value is not None},
        **asked,
        "leakage": problem.leakage,
        "verdict": result.verdict,
        "notes": list(problem.notes),
        "warnings": result.warnings,
    }


def input_files(experiment: Experiment, source: Source) -> tuple[dict[str, bytes], Source]:
    """The copies that a run keeps of its input and weights, and the source that names them."""
    files = {provenance.OWN.format(number): path.read_bytes() for number, path in enumerate(source.weights, 1)}
    stored = Source(weights=tuple(map(Path, files)))
    if source.measurement is not None:
        recording = source.recording(experiment.task)
        as_saved = source.model_dump(exclude_defaults=True).keys() <= {"measurement", "crop", "undersample", "weights"}
        if as_saved and recordings.is_stored(source.measurement):
            name, data = "input.npz", source.measurement.read_bytes()
        elif kind_of(experiment.task) == "photo" and recording.mask is None:
            name, data = "input.npy", _npy(recording.y)
        else:
            name, data = "input.npz", recordings.to_npz(recording, kind_of(experiment.task))
        stored = stored.replace(measurement=Path(name), crop=source.crop, undersample=source.undersample)
        return files | {name: data}, stored
    if source.image is not None:
        return files | {"input.npy": _npy(source.load(experiment).pixels)}, stored.replace(image=Path("input.npy"))
    return files, stored.replace(sample=source.sample or default_sample(experiment.task), crop=source.crop)


def _plain(values: Tensor | np.ndarray) -> np.ndarray:
    return to_numpy(values) if isinstance(values, Tensor) else values


def _npy(image: Tensor | np.ndarray) -> bytes:
    """Channels go last."""
    buffer = io.BytesIO()
    np.save(buffer, np.moveaxis(_plain(image), 0, -1) if image.ndim == 3 else _plain(image))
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
    if result.truth is not None and result.shares_start:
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
    """A `run.json`'s content, a tuning's or a bare experiment's. Stored settings become the experiment's `tuned`."""
    record = dict(record)
    if (version := record.pop("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise InputError(
            f"This run's format is version {version!r:.20}, and this release reads {FORMAT_VERSION}. Upgrade."
        )
    if "experiment" not in record:
        return Experiment(**record), Source()
    if not isinstance(record["experiment"], dict) or not isinstance(record.get("source", {}), dict):
        raise InputError("'experiment' and 'source' must be JSON objects.")
    experiment = Experiment(**_with_true_size(record))
    if (sides := record.get("settings") or record.get("tuned")) is not None:
        if not isinstance(sides, dict) or not all(isinstance(sides.get(side), dict) for side in ("baseline", "npn")):
            raise InputError("The stored settings must be two JSON objects, 'baseline' and 'npn'.")
        # Stored settings state their design. Those that do not were tuned when the small one was the task's default.
        experiment = experiment.replace(s_design=experiment.s_design or experiment.task.small_design)
        experiment = experiment.replace(tuned=pack_sides(experiment.solver, sides["baseline"], sides["npn"]))
    return experiment, Source(**record.get("source", {}))


def _with_true_size(record: dict[str, Any]) -> dict[str, Any]:
    """Runs that list no `files` state a size of 128 for an undersampled sinogram whose size was left to the data."""
    settings, about = record["experiment"], record.get("summary")
    if "files" in record or settings.get("size") != 128 or not record.get("source", {}).get("undersample"):
        return settings
    solved = re.search(r"Reconstructing (\d+)×", str(about.get("notes")) if isinstance(about, dict) else "")
    return settings | {"size": None} if solved and solved[1] != "128" else settings


def _open(path: AnyPath) -> tuple[dict[str, Any], Path]:
    file = Path(path) / "run.json" if Path(path).is_dir() else Path(path)
    if not file.exists():
        recover(file.parent)
    check_file(file, JSON_BYTES)
    return parse_json(read_text(file), repr(file.name)), file.parent


def read_run(path: AnyPath) -> tuple[Experiment, Source]:
    """Open a `run.json`, or a tuning's or an experiment's JSON. The files that it names lie beside it."""
    record, folder = _open(path)
    experiment, source = from_record(record)
    beside = {name: folder / own for name, own in source if isinstance(own, Path)}
    return experiment, source.replace(**beside, weights=tuple(folder / own for own in source.weights))


def replay_warnings(path: AnyPath, own_weights: bool = True) -> list[str]:
    """Why a repeat of this saved run may give other numbers. Without `own_weights`, only shipped ones are compared."""
    record, folder = _open(path)
    return provenance.changes(record, folder if own_weights else None)


def load_experiment(path: AnyPath) -> Experiment:
    """Read an `Experiment`, with any tuned settings that were stored beside it.

    Args:
        path: A run's folder or its `run.json`, a tuning, or an experiment as JSON, in any usual encoding.

    Example:
        >>> _ = open("ct.json", "w").write('{"task": {"name": "ct", "angles": 40}}')
        >>> npn.load_experiment("ct.json").task.angles
        40
    """
    return read_run(path)[0]
