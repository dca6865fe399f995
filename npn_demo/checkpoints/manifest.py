"""`manifest.json`: for each file of weights, what it is, its SHA-256, and how to make it again."""

import functools
import json
import re
import shlex
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ..core import InputError, OutputKind
from ..core.files import read_text, sha256
from ..tasks import Task
from .checkpoint import Header, load_checkpoint
from .recipe import Recipe, tasks_of

NAME = "manifest.json"
FORMAT_VERSION = 1
STATISTICS = "statistics.safetensors"
MANIFEST_FILE = OutputKind("a manifest of weights", b'"sha256"')
STATISTICS_FILE = OutputKind("a file of statistics", b'"power-mri"')

Entries = dict[str, dict[str, Any]]
"""By file name."""

_ARCHIVE = "from The Cancer Imaging Archive and its contributors"
CREDITS = {
    "cifar10": "CIFAR-10, by Krizhevsky, Nair and Hinton (no licence stated), and crops of",
    "photos": "CID22, by Cloudinary (Sneyers, Ben Baruch and Vaxman), CC BY-SA 4.0.",
    "mri": "The brain tumour data set of Jun Cheng and others (figshare 1512427), CC BY 4.0.",
    "mri-more": "Sunnybrook Cardiac Data (public domain); Lumbar Spine MRI, by Sudirman and others (CC BY 4.0); the MS "
    f"lesion database of Lesjak and others, 2016 (CC BY); PROSTATEx and TCGA-LIHC (CC BY 3.0), {_ARCHIVE}.",
    "ct": f"TCGA-LUAD (CC BY 3.0) and Lung-PET-CT-Dx (CC BY 4.0), {_ARCHIVE}.",
    "ct-body": "ACRIN-FLT-Breast and NSCLC Radiogenomics (CC BY 3.0), and CMB-CRC, RIDER Lung CT, RIDER Pilot, "
    f"COVID-19-NY-SBU and StageII-Colorectal-CT (CC BY 4.0), {_ARCHIVE}; TotalSegmentator's example, by Wasserthal "
    "and others (Apache-2.0).",
}
"""By the folder of each data set. A shipped network credits its own sets and those of its starting weights."""
_SETS = {
    "photos": ("photos",),
    "mri": ("mri", "mri", "mri", "mri-more", "mri-more", "photos"),
    "mri-complex": ("mri", "mri-more", "mri-more", "photos"),
    "ct": ("ct", "ct-body"),
    "single-pixel": ("cifar10", "photos"),
}
"""The data sets of each family. A deep G draws twice as often from one that is named twice."""
_DENOISER_SETS = {"photos": ("photos", "mri"), "mri": ("mri",), "mri-complex": ("photos", "mri", "mri-more")}
_FILE = re.compile(r"\w[\w.-]{0,100}\.safetensors", re.ASCII)


def _data_flags(header: Header, recipe: Recipe) -> str:
    """The `--data` and `--val` flags. Folders are known only for the shipped weights, from their credit."""
    credited = [name for name, credit in CREDITS.items() if credit in header.data]
    if not credited:
        return "--data YOUR_IMAGES"
    sets, shape = [name for name in _SETS[recipe.family] if name in credited], recipe.architecture
    if recipe.role == "denoiser" and shape.channels < 3:
        sets = list(_DENOISER_SETS.get(recipe.family, sets))
    sets = sets if shape.kind == "deep" else list(dict.fromkeys(sets))
    held_out = dict.fromkeys(name for name in sets if name != "photos" or recipe.family == "photos")

    def folder(name: str, split: str) -> str:
        return f"DATA/{name}/{split}" + (".npy" if name == "cifar10" else "")

    flags = [f"--data {folder(name, 'train')}" for name in sets] + [f"--val {folder(name, 'val')}" for name in held_out]
    return " ".join(flags)


def _flags(recipe: Recipe) -> str:
    """The flags of `npn-demo train` that give this recipe."""
    shape = recipe.architecture
    flags: dict[str, Any] = {"role": recipe.role}
    if recipe.sensing is None:
        flags["family"] = recipe.family
    else:
        flags |= recipe.sensing.flat()
    flags |= {"network": shape.kind, "widths": ",".join(map(str, shape.widths)), "stages": shape.stages}
    if shape.unets:
        flags["unets"] = shape.unets
    if recipe.role == "denoiser" and shape.channels == 3:
        flags["channels"] = 3
    flags |= recipe.model_dump(include={"steps", "seconds", "batch", "rate"}, exclude_none=True)
    flags["training_seed"] = recipe.seed
    if recipe.retone:
        flags["retone"] = recipe.retone
    if recipe.learns_s:
        flags |= {"lambda1": recipe.lambda1, "lambda2": recipe.lambda2}
    return " ".join(f"--{name.replace('_', '-')} {shlex.quote(str(value))}" for name, value in flags.items())


def training_command(header: Header, file: str) -> str:
    """The commands that train these weights again, joined by `&&`. Each starts from the result of the last."""
    file = shlex.quote(file)
    commands: list[str] = []
    for recipe in (*header.earlier, header.recipe):
        start = f" --from {file}" if commands else ""
        usual = f"npn-demo train {_flags(recipe)} {_data_flags(header, recipe)}{start} --out {file}"
        commands.append(recipe.command or usual)
    return " && ".join(commands)


def _range(header: Header) -> dict[str, Any]:
    """The settings that the network was trained on."""
    recipe = header.recipe
    if recipe.sensing is not None:
        return recipe.sensing.model_dump(mode="json", exclude_none=True)
    if recipe.role in ("denoiser", "diffusion"):
        return {"noise": [0.004, 0.3 if recipe.role == "denoiser" else 80]}
    return {task().name: _drawn_range(task) for task in tasks_of(recipe.family)}


@functools.cache
def _drawn_range(task: type[Task]) -> dict[str, Any]:
    """The bounds of each number, and those of each setting's choices that training draws."""
    rng = np.random.default_rng(0)
    drawn = [task.draw(rng, 64) for _ in range(100)]  # the rarest choice has a share of about a tenth
    settings: dict[str, Any] = {}
    for field in (field for field in task.model_fields if field != "name"):
        choices = [choice for choice in task.choices(field) if any(getattr(each, field) == choice for each in drawn)]
        settings[field] = choices if choices else [*task.bounds(field)]
    return settings | {"size": list(task.trained_for.sizes), "noise": [0, 0.1]}


def describe(file: Path) -> dict[str, Any]:
    """A file's entry in the manifest."""
    entry = {"sha256": sha256(file), "bytes": file.stat().st_size}
    if file.name == STATISTICS:
        command = f"npn-demo weights statistics DATA --out {STATISTICS}"
        return {
            "role": "statistics",
            **entry,
            "data": " ".join(CREDITS[name] for name in ("mri", "cifar10", "photos")),
            "command": command,
        }
    header = load_checkpoint(file).header
    return {
        "role": header.recipe.role,
        "family": header.recipe.family,
        "architecture": header.recipe.architecture.model_dump(mode="json"),
        "parameters": header.recipe.architecture.parameter_count(),
        **entry,
        "data": header.data,
        "command": training_command(header, file.name),
        "range": _range(header),
        "validation": header.validation,
    }


def build(files: Iterable[Path]) -> Entries:
    """The entries of these files."""
    return {file.name: describe(file) for file in sorted(files)}


def to_bytes(entries: Entries) -> bytes:
    """The content of a manifest with these entries."""
    manifest = {"format_version": FORMAT_VERSION, "files": entries}
    return json.dumps(manifest, indent=1, ensure_ascii=False).encode() + b"\n"


def read(file: Path) -> Entries:
    """A manifest's entries. It may come from anyone, so a name that is not a plain file name is refused."""
    try:
        manifest = json.loads(read_text(file))
        version, entries = manifest["format_version"], manifest["files"]
        sound = all(
            _FILE.fullmatch(name) and re.fullmatch("[0-9a-f]{64}", entry["sha256"]) for name, entry in entries.items()
        )
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        version, sound = FORMAT_VERSION, False
    if version != FORMAT_VERSION:
        raise InputError(
            f"{NAME} is of format version {version!r:.20}, and this release reads {FORMAT_VERSION}. Upgrade."
        )
    if not sound or len(entries) > 200:
        raise InputError(f"{NAME} is damaged: it must list up to 200 .safetensors files, each with its SHA-256.")
    return entries
