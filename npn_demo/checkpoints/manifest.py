"""A set of weights' `manifest.json`, with each file's SHA-256 and training command, and its model card.

In a README that its owner also writes in, the card lies between two markers.
"""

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
from .checkpoint import Header, Recipe, load_checkpoint, tasks_of

NAME = "manifest.json"
FORMAT_VERSION = 1
STATISTICS = "statistics.safetensors"
MANIFEST_FILE = OutputKind("a manifest of weights", b'"sha256"')
STATISTICS_FILE = OutputKind("a file of statistics", b'"power-mri"')

Entries = dict[str, dict[str, Any]]
"""A manifest's entries, by file name."""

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
"""Each data set's credit, by its folder. A shipped network credits its own sets and those of its starting weights."""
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
_CARD_HEAD = """---
library_name: npn-demo
tags:
- inverse-problems
- image-reconstruction
---

# Weights for NPN Explorer

These networks serve the method of Jacome, Gualdrón-Hurtado, Suarez and Arguello, "NPN: Non-Linear Projections of the
Null-Space for Imaging Inverse Problems" (NeurIPS 2025). They are not the authors' weights. They are for teaching and
research, not for diagnosis: a network can draw detail that was never measured.

`manifest.json` gives each file's architecture, SHA-256, range and training command. The relative error is
‖estimate − target‖ / ‖target‖ on held-out images, averaged over that range; for a G the target is Sx. Each training
draws its own examples of them, so the figure is a rough guide and cannot rank two files.

| file | role | family | parameters | relative error |
|---|---|---|---|---|
"""
_CARD_TERMS = """
Licences are as the copies that were used state them; follow them when you share these weights. The terms of The Cancer
Imaging Archive forbid any attempt to identify a patient.
"""
_BEGIN = "<!-- npn-demo: begin. `npn-demo weights push` rewrites this part, and keeps the rest. -->"
_END = "<!-- npn-demo: end -->"
_YAML_HEADER = re.compile(r"\A---\r?\n.*?^---[ \t]*\r?$\n?", re.DOTALL | re.MULTILINE)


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
        data = " ".join(CREDITS[name] for name in ("mri", "cifar10", "photos"))
        return {"role": "statistics", **entry, "data": data, "command": command}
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


def _plain(text: object) -> str:
    """Text on one line, with its Markdown characters escaped."""
    return re.sub(r"([\\`*_\[\]<>|#])", r"\\\1", " ".join(str(text).split()))


def model_card(entries: Entries) -> str:
    """The whole card. A manifest that someone else wrote need not give its files' roles or data."""
    rows, users = [], dict[str, list[str]]()
    for name, entry in entries.items():
        error = entry.get("validation", {}).get("relative_error")
        cells = [
            name,
            entry.get("role", ""),
            entry.get("family", ""),
            f"{entry['parameters']:,}" if "parameters" in entry else "",
        ]
        rows.append("| " + " | ".join([*map(_plain, cells), "" if error is None else f"{error:.3f}"]) + " |\n")
        users.setdefault(entry.get("data") or "Not stated.", []).append(name.removesuffix(".safetensors"))
    credits = [f"- {_plain(data)} For: {_plain(', '.join(names))}.\n" for data, names in users.items()]
    return "".join([_CARD_HEAD, *rows, "\n## Training data and credits\n\n", *credits, _CARD_TERMS])


def _split(text: str) -> tuple[str, str]:
    """The YAML header, and the rest."""
    end = found.end() if (found := _YAML_HEADER.match(text)) else 0
    return text[:end], text[end:]


def is_only_a_card(text: str, earlier: Entries) -> bool:
    """Whether a README is empty, or is exactly the card of the `earlier` entries."""
    return text.split() in ([], model_card(earlier).split())


def with_card(text: str, earlier: Entries, entries: Entries) -> str:
    """A README with the card of `entries` in place of that of `earlier`, or else at its end."""
    (header, body), (our_header, card) = _split(text), _split(model_card(entries))
    marked = f"{_BEGIN}\n\n{card.strip()}\n\n{_END}"
    before, begun, rest = body.partition(_BEGIN)
    if begun and _END in rest:
        return header + before + marked + rest.partition(_END)[2]
    # A card that was the whole README has no markers. Its paragraphs are replaced only if they are unchanged.
    generated = set(_split(model_card(earlier))[1].strip().split("\n\n")) if earlier else set()
    paragraphs = [part for part in body.strip().split("\n\n") if part]
    place = next((index for index, part in enumerate(paragraphs) if part in generated), len(paragraphs))
    after = [part for part in paragraphs[place:] if part not in generated]
    return (header or our_header) + "\n" + "\n\n".join([*paragraphs[:place], marked, *after]) + "\n"
