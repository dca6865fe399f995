"""The folder that `npn-demo run` writes and the page zips. It holds all that is needed to repeat the run."""

import contextlib
import csv
import functools
import hashlib
import io
import json
import re
import zipfile
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor

from ..checkpoints import store
from ..core import Output, OutputKind, json_in, sha256
from ..core.device import to_numpy
from ..core.errors import InputError
from ..core.files import AnyPath, check_file
from ..core.limits import JSON_BYTES
from ..io.archive import version_of
from ..io.read import read_image
from ..io.samples import default_sample
from ..modalities import kind_of
from ..modalities import stored as recordings
from ..problems.experiment import Experiment, pack_sides
from ..problems.source import Source
from ..solve import CURVES, Result, shipped_name
from ..solvers import SOLVERS
from ..version import __version__
from . import migrations
from .pictures import complex_image, encode, measurement_picture, to_picture
from .volumes import slice_files

RUN_FORMAT = 1
INDEX = "run.json"
_RUN = OutputKind("a run", b'"summary"', lambda index: migrations.files_of_run(json_in(index)))
_ALWAYS = ("linear.png", "network.png", "baseline.png", "npn.png", "measurement.png", "arrays.npz", "curves.csv")


def run_output(folder: Path, inputs: Iterable[AnyPath] = (), report: Callable[[str], None] | None = None) -> Output:
    """A run's place in `folder`, which may hold other files too. The arguments are those of `Output`."""
    return Output(folder / INDEX, _RUN, inputs, report)


def check_run(output: Output, experiment: Experiment, source: Source, extra: Iterable[str]) -> None:
    """Refuse before solving if a file is in the way. `extra` names the files that not every run has."""
    output.check(_input_files(experiment, source)[0] | dict.fromkeys([*extra, *_ALWAYS]))


def write_run(output: Output, files: dict[str, bytes]) -> None:
    """Write what `run_files` made."""
    output.write(files[INDEX], {name: data for name, data in files.items() if name != INDEX})


def _pinned(experiment: Experiment, result: Result) -> Experiment:
    """`experiment` with the solver, γ and size that this run used. The run's `settings` take the place of `tuned`.

    A real measurement's size follows from its data, so it stays as the user gave it.
    """
    size = experiment.size if result.problem.is_real else experiment.side
    if result.problem.is_real:
        experiment = experiment.replace(task=experiment.task.for_real_data())
    solved = {"solver": result.method.solver, "warm_start": result.warm_start, "gamma": result.npn.settings["gamma"]}
    return experiment.replace(s_design=experiment.design, size=size, tuned=None, **solved)


def run_files(
    experiment: Experiment, source: Source, result: Result, cfl: bool = False, nifti: bool = False
) -> dict[str, bytes]:
    """A run's files by name. The input is stored as numbers only, so no header of the user's file goes with it."""
    problem = result.problem
    images = {"truth": result.truth, "linear": result.linear, "network": result.network}
    images |= {"baseline": result.baseline.image, "npn": result.npn.image}
    arrays = {**images, "y": problem.y[0], "s_estimate": problem.s_estimate[0], "alpha": problem.alpha}
    pictures = {**images, "measurement": measurement_picture(problem)}
    if (doubt := result.known_doubt) is not None:
        arrays["doubt"], pictures["doubt"] = doubt, doubt / doubt.max().clamp_min(1e-12)
    assert result.last is not None
    arrays["npn_complex"] = whole = complex_image(problem, result.last.npn.x)
    others = {} if whole is None else {"npn_complex.npy": _npy(whole)}
    others |= slice_files("npn.cfl", _plain(result.npn.image if whole is None else whole[None])) if cfl else {}
    others |= slice_files("npn.nii.gz", _plain(result.npn.image)) if nifti else {}
    inputs, stored = _input_files(experiment, source)
    own = {file.name: hashlib.sha256(inputs[file.name]).hexdigest() for file in stored.weights}
    files = {
        f"{name}.png": encode(to_picture(image, problem.alpha if name in images else None))
        for name, image in pictures.items()
        if image is not None
    }
    files |= {"arrays.npz": _npz(arrays), "curves.csv": _curves(result), **others, **inputs}
    record = {
        "format_version": RUN_FORMAT,
        "npn_demo": __version__,
        "experiment": _pinned(experiment, result).given(),
        "source": stored.model_dump(mode="json", exclude_defaults=True),
        "settings": {"baseline": result.baseline.settings, "npn": result.npn.settings},
        "weights": _shipped_hashes(result) | own,
        "summary": summary(result),
        "files": {name: hashlib.sha256(data).hexdigest() for name, data in files.items()},
    }
    return files | {INDEX: json.dumps(record, indent=2).encode()}


def summary(result: Result) -> dict[str, Any]:
    """A run's final figures, notes and warnings, as `run.json` holds them."""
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


def _input_files(experiment: Experiment, source: Source) -> tuple[dict[str, bytes], Source]:
    """The copies that a run keeps of its input and weights, and the source that names them."""
    files = {f"weights-{number}.safetensors": path.read_bytes() for number, path in enumerate(source.weights, 1)}
    stored = Source(weights=tuple(map(Path, files)))
    if source.measurement is not None:
        recording = source.with_stack_axes(experiment).recording(experiment.task)
        as_saved = source.model_dump(exclude_defaults=True).keys() <= {"measurement", "crop", "undersample", "weights"}
        if as_saved and recordings.is_stored(source.measurement):
            name, data = "input.npz", source.measurement.read_bytes()
        elif kind_of(experiment.task) == "photo" and recording.mask is None and recording.alpha is None:
            name, data = "input.npy", _npy(recording.y)
        else:
            name, data = "input.npz", recordings.to_npz(recording, kind_of(experiment.task))
        stored = stored.replace(measurement=Path(name), crop=source.crop, undersample=source.undersample)
        return files | {name: data}, stored
    if source.image is not None:
        return files | {"input.npy": _npy(source.load(experiment).pixels)}, stored.replace(image=Path("input.npy"))
    return files, stored.replace(sample=source.sample or default_sample(experiment.task), crop=source.crop)


def _shipped_hashes(result: Result) -> dict[str, str]:
    """The SHA-256 of each shipped file that went into this run, by file name."""
    experiment, own, solver = result.problem.experiment, result.problem.weights, SOLVERS[result.method.solver]
    task = experiment.task
    roles = [*solver.weights]
    if "denoiser" in solver.uses and result.method.denoiser == "shipped":
        roles.append("denoiser")
    names = [shipped_name(role, result.problem) or role for role in roles if role not in own]
    if not own.keys() & {"g", "direct"} and experiment.oracle is None and experiment.predictor != "ram":
        learned = f"learned-p{round(100 * (experiment.p_ratio or task.default_p_ratio))}"
        general = f"{'twin' if experiment.predictor == 'small' else 'g'}-{result.problem.networks}"
        names.append(learned if experiment.design == "learned" else general)
    if experiment.design == "principal":
        names.append("statistics")
    files = [store.path_of(name) for name in names if store.has(name)]
    return {file.name: _hash(version_of(file)) for file in files}


@functools.lru_cache(maxsize=32)
def _hash(version: tuple[Path, int, int]) -> str:
    return sha256(version[0])


def _plain(values: Tensor | np.ndarray) -> np.ndarray:
    return to_numpy(values) if isinstance(values, Tensor) else values


def _npy(image: Tensor | np.ndarray) -> bytes:
    """An image as an NPY file, with its channels last."""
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
    """Files by name, as one zip."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return buffer.getvalue()


def parse_json(text: str | bytes, what: str) -> dict[str, Any]:
    """The JSON object in a user's text or file. `what` names it in an error."""
    if len(text) > JSON_BYTES:
        raise InputError(f"{what} is over the limit of {JSON_BYTES // 10**6} MB.")
    try:
        values = json.loads(text.lstrip("\ufeff") if isinstance(text, str) else text)
    except (ValueError, RecursionError) as error:
        where = f" (line {error.lineno}, column {error.colno})" if isinstance(error, json.JSONDecodeError) else ""
        raise InputError(f"{what} is not valid JSON{where}.") from None
    if not isinstance(values, dict):
        raise InputError(f'{what} must be a JSON object, such as {{"task": "mri"}}.')
    return values


def from_record(record: dict[str, Any]) -> tuple[Experiment, Source]:
    """Read the content of a `run.json`, a tuning or a bare experiment. Stored settings become `tuned`."""
    record = dict(record)
    if (version := record.pop("format_version", RUN_FORMAT)) != RUN_FORMAT:
        raise InputError(f"This run's format is version {version!r:.20}, and this release reads {RUN_FORMAT}. Upgrade.")
    if "experiment" not in record:
        return Experiment(**record), Source()
    if not isinstance(record["experiment"], dict) or not isinstance(record.get("source", {}), dict):
        raise InputError("'experiment' and 'source' must be JSON objects.")
    sides = record.get("settings") or record.get("tuned")
    experiment = migrations.stored_experiment(record, has_settings=sides is not None)
    if sides is not None:
        if not isinstance(sides, dict) or not all(isinstance(sides.get(side), dict) for side in ("baseline", "npn")):
            raise InputError("The stored settings must be two JSON objects, 'baseline' and 'npn'.")
        experiment = experiment.replace(tuned=pack_sides(experiment.solver, sides["baseline"], sides["npn"]))
    return experiment, Source(**record.get("source", {}))


def _open(path: AnyPath) -> tuple[dict[str, Any], Path]:
    file = Path(path) / INDEX if Path(path).is_dir() else Path(path)
    if file.name == INDEX and file.parent.is_dir() and not file.exists():
        with contextlib.suppress(InputError), run_output(file.parent):
            pass  # taking the lock puts back a run that a crash had set aside
    return parse_json(check_file(file, JSON_BYTES).read_bytes(), repr(file.name)), file.parent


def read_run(path: AnyPath) -> tuple[Experiment, Source]:
    """Open a `run.json`, or a tuning's or an experiment's JSON. The files that it names lie beside it."""
    record, folder = _open(path)
    experiment, source = from_record(record)
    beside = {name: folder / own for name, own in source if isinstance(own, Path)}
    return experiment, source.replace(**beside, weights=tuple(folder / own for own in source.weights))


def replay_warnings(path: AnyPath, own_weights: bool = True) -> list[str]:
    """Why a repeat of this saved run may give other numbers. Without `own_weights`, only shipped ones are compared."""
    record, folder = _open(path)
    if "settings" not in record:
        return []
    if not isinstance(hashes := record.get("weights"), dict):
        return ["This run was saved without the hashes of its weights. If they have changed since, so will its result."]
    changed = []
    for name, before in list(hashes.items())[:20]:
        if re.fullmatch(r"weights-\d{1,2}\.safetensors", name):
            file = folder / name if own_weights else None
        else:
            file = store.path_of(match[1]) if (match := re.fullmatch(r"([\w-]{1,60})\.safetensors", name)) else None
        if file and (not file.is_file() or _hash(version_of(file)) != before):
            changed.append(name)
    said = f"The weights differ from those of the saved run ({', '.join(changed)}), so the result will differ too."
    return [said] if changed else []


def check_not_enlarged(experiment: Experiment, source: Source) -> None:
    """Refuse to replay at more pixels than the run kept of its image. An enlarged truth is too easy to recover."""
    if source.image is None or source.measurement is not None:
        return
    sides = read_image(source.image, crop=source.crop).pixels.shape[1:]
    kept = max(sides) if experiment.task.photographic or experiment.task.scan else min(sides)
    if kept < experiment.side:
        raise InputError(
            f"The saved run holds {kept} pixels a side of this image, and enlarging it to {experiment.side} would "
            f"inflate every score. Give the original with --image, or use --size {max(kept, 32)}"
            f"{' with no --crop' if source.crop else ''}."
        )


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


def _as_text(cell: object) -> object:
    """A cell with an apostrophe before any text that a spreadsheet would run as a formula."""
    return (
        f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")) else cell
    )


def to_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    """A table as CSV, with None as an empty cell. Text beyond ASCII gets the byte-order mark that Excel needs."""
    buffer = io.StringIO()
    csv.writer(buffer).writerows([_as_text(cell) for cell in row] for row in (header, *rows))
    return buffer.getvalue().encode("utf-8" if buffer.getvalue().isascii() else "utf-8-sig")
