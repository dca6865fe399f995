"""Writes the app or its recorded tour to a folder, and uploads that as a Hugging Face Space."""

import re
import shutil
import sys
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

from ..checkpoints import hub
from ..core.errors import InputError, unknown
from ..core.files import packaged, write_atomically
from ..tasks import registry
from .options import note

if TYPE_CHECKING:
    from ..ui.lessons.course import Course

_BESIDE_THE_PACKAGE = (
    "app.py",
    "requirements.txt",
    "README.md",
    "CHANGELOG.md",
    "LICENSE",
    "weights",
    "assets",
    "docs",
)
_LOADED, _COURSE = "loaded", "course"
_SET_NPN_COURSE = f"""import os

os.environ.setdefault("NPN_COURSE", os.path.join(os.path.dirname(os.path.abspath(__file__)), "{_COURSE}"))
"""
_SET_NPN_LOAD = """import os

# The files that `npn-demo --load FILE.py deploy` took along.
_files = [os.path.join(os.path.dirname(os.path.abspath(__file__)), name) for name in {names!r}]
os.environ["NPN_LOAD"] = os.pathsep.join([*_files, os.environ.get("NPN_LOAD", "")])
"""
ZERO_GPU = "zero-a10g"
_ZERO_GPU_TORCH = "<2.12"
"""ZeroGPU's documentation lists PyTorch 2.8 to 2.11."""
_STATIC_README = """---
title: NPN Explorer
emoji: 🔭
colorFrom: blue
colorTo: yellow
sdk: static
license: mit
short_description: A tour of the null-space prior NPN, with recorded runs
---

The tour of NPN Explorer, with its runs recorded. Open `index.html`, or put this folder on any web server.
"""


def check_hardware(name: str) -> str:
    """The Hub's name for a Space's hardware. ZeroGPU may be given by its own name."""
    from huggingface_hub import SpaceHardware

    name = ZERO_GPU if name.lower() in ("zero", "zerogpu", "zero-gpu") else name.lower()
    if name not in (known := [hardware.value for hardware in SpaceHardware]):
        raise unknown("hardware", name, known)
    return name


def _check_empty(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder.name!r} exists and is not an empty folder. Choose a new one.")


def write_tour(folder: Path, course: "Course | None" = None) -> None:
    """Write the recorded tour into an empty folder, as a static site."""
    _check_empty(folder)
    write_atomically(folder / "README.md", _STATIC_README.encode())
    from ..ui.static_tour import write_static  # the other commands should not wait for Gradio to load

    write_static(folder, note, course=course)


def write_space(folder: Path, hardware: str | None = None, course: "Course | None" = None) -> None:
    """Write a Space's files into an empty folder: the app, the user's loaded tasks and their course."""
    _check_empty(folder)
    sources = [Path(__file__).parents[1], *map(packaged, _BESIDE_THE_PACKAGE)]
    if any(folder.resolve().is_relative_to(source.resolve()) for source in sources):
        raise InputError("That folder lies inside what would be copied. Choose another place.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for source in sources:
            if source.is_dir():
                shutil.copytree(
                    source, folder / source.name, ignore=shutil.ignore_patterns("__pycache__", "bundled", ".*")
                )
            else:
                shutil.copyfile(source, folder / source.name)
        _copy_loaded_files(folder)
        if course and course.folder:
            _copy_course(folder, course, sources)
        if hardware == ZERO_GPU:
            listed = folder / "requirements.txt"
            listed.write_text(re.sub(r"(?m)^(torch>=[\d.]+),.*", rf"\1,{_ZERO_GPU_TORCH}", listed.read_text()))
    except OSError as error:
        raise InputError(f"Cannot write to {folder.name!r}: {error.strerror}.") from None


def _imported_from(place: Path) -> list[Path]:
    """The user's own modules that lie beside a loaded file, and have been imported."""
    found = []
    for name, module in list(sys.modules.items()):
        path, file = place.joinpath(*name.split(".")), getattr(module, "__dict__", {}).get("__file__")
        if name.partition(".")[0] != "npn_demo" and file in (f"{path}.py", str(path / "__init__.py")):
            found.append(Path(file))
    return found


def _copy_loaded_files(folder: Path) -> None:
    """Copy the files of `--load`, and name them in app.py. Files from one folder stay together, for their imports."""
    places = {
        place: Path(_LOADED, str(n)) for n, place in enumerate(dict.fromkeys(f.parent for f in registry.loaded), 1)
    }
    for place, new in places.items():
        files = [*(file for file in registry.loaded if file.parent == place), *_imported_from(place)]
        for file in files:
            write_atomically(folder / new / file.relative_to(place), file.read_bytes())
        note(
            f"Took along {', '.join(file.relative_to(place).as_posix() for file in files)}. Add any file that they "
            f"read to {new.as_posix()}/, and any other package that they need to requirements.txt."
        )
    if names := [(places[file.parent] / file.name).as_posix() for file in registry.loaded]:
        _begin_app_with(folder, _SET_NPN_LOAD.format(names=names))


def _copy_course(folder: Path, course: "Course", sources: list[Path]) -> None:
    """Copy the course, and name it in app.py."""
    assert course.folder is not None
    for source in sources:  # a course inside docs/ was copied with the docs, answers included
        if not course.answers and course.folder.is_relative_to(source.resolve()):
            shutil.rmtree(folder / source.name / course.folder.relative_to(source.resolve()))
    for name, data in course.published().items():
        write_atomically(folder / _COURSE / name, data)
    _begin_app_with(folder, _SET_NPN_COURSE)


def _begin_app_with(folder: Path, lines: str) -> None:
    """Insert code after app.py's docstring."""
    about, _, code = (folder / "app.py").read_text(encoding="utf-8").partition("\n\n")
    (folder / "app.py").write_text(f"{about}\n\n{lines}\n{code}", encoding="utf-8")


def deploy(
    repo: str, private: bool = False, hardware: str | None = None, static: bool = False, course: "Course | None" = None
) -> str:
    """Create or update the Space, and return its address. Files that its owner put beside ours are left alone."""
    try:
        destination = hub.Destination(repo, private, "static" if static else "gradio", hardware)
    except hub.NotInPlan as error:
        ways = (
            [] if hardware == ZERO_GPU else [f"`--hardware {ZERO_GPU}` runs the app on ZeroGPU, for up to two Spaces"]
        )
        ways += [] if static else ["`--static` publishes the tour with its runs recorded"]
        raise InputError(f"{error} On a free account, {', and '.join(ways)}.") from None
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if static:
            write_tour(folder, course)
        else:
            write_space(folder, hardware, course)
        ours = {"npn_demo", *_BESIDE_THE_PACKAGE, *(path.name for path in folder.iterdir())}
        patterns = [pattern for top in sorted(ours - {_LOADED}) for pattern in (top, f"{top}/*")]
        return destination.upload(folder, [*patterns, f"{_LOADED}/*.py"])
