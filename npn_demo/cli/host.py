"""`npn-demo serve`, and `npn-demo deploy`, which writes the app or its recorded tour to a folder or a Space."""

import re
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Annotated

import typer
from huggingface_hub import SpaceHardware

from ..checkpoints import hub
from ..core.errors import InputError, unknown
from ..core.files import packaged, write_atomically
from ..tasks import registry
from ..ui import launch
from ..ui.lessons import Course, load_course
from .console import note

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
_Course = Annotated[
    Path | None, typer.Option(metavar="FOLDER", help="Your own lessons, exercises and samples. Default: NPN_COURSE.")
]
_Withhold = Annotated[
    bool, typer.Option("--withhold-answers", help="Keep back those of the exercises, and of the course's lessons.")
]


def _hardware_named(name: str) -> str:
    """The Hub's name for a Space's hardware. ZeroGPU may be given by its own name."""
    name = ZERO_GPU if name.lower() in ("zero", "zerogpu", "zero-gpu") else name.lower()
    if name not in (known := [hardware.value for hardware in SpaceHardware]):
        raise unknown("hardware", name, known)
    return name


def _write_tour(folder: Path, course: Course) -> None:
    """Write the recorded tour into an empty folder, as a static site."""
    write_atomically(folder / "README.md", _STATIC_README.encode())
    from ..ui.static_tour import write_static  # the other commands should not wait for Gradio to load

    write_static(folder, note, course=course)


def write_space(folder: Path, hardware: str | None = None, course: Course | None = None) -> None:
    """Write a Space's files into an empty folder: the app, the user's loaded tasks and their course."""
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


def _copy_course(folder: Path, course: Course, sources: list[Path]) -> None:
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


def serve(
    host: Annotated[
        str | None, typer.Option(help="Default: GRADIO_SERVER_NAME, or loopback. 0.0.0.0 serves the network.")
    ] = None,
    port: Annotated[int | None, typer.Option(min=1, max=65535, help="Default: GRADIO_SERVER_PORT, or 7860.")] = None,
    open_browser: Annotated[bool, typer.Option("--open", help="Open the page in a browser.")] = False,
    course: _Course = None,
    withhold_answers: _Withhold = False,
) -> None:
    """Serve the page."""
    launch(host, port, open_browser, course, not withhold_answers)


def _is_folder(text: str) -> bool:
    """Whether `text` could be a path. If so it is taken for one, so that nothing is published by accident."""
    if text.startswith("https://"):
        return False
    path = Path(text)
    return text.startswith((".", "~")) or bool(path.anchor) or len(path.parts) != 2 or path.parent.is_dir()


def deploy(
    repo: Annotated[str | None, typer.Argument(help="The Space, as owner/name. With --static, or a folder.")] = None,
    dry_run: Annotated[
        Path | None,
        typer.Option("--dry-run", "--out", metavar="FOLDER", help="Write the files here, and upload nothing."),
    ] = None,
    private: Annotated[
        bool, typer.Option("--private", help="Create the Space as private, and refuse a public one.")
    ] = False,
    hardware: Annotated[
        str | None, typer.Option(help=f"The Space's hardware, such as cpu-basic. {ZERO_GPU} (ZeroGPU) is free.")
    ] = None,
    static: Annotated[
        bool, typer.Option("--static", help="The tour with its runs recorded, as plain files that need no server.")
    ] = False,
    course: _Course = None,
    withhold_answers: _Withhold = False,
) -> None:
    """Put the app on a Hugging Face Space, or its tour on a static Space or in a folder."""
    lessons = load_course(course, not withhold_answers)
    if withhold_answers and lessons.folder is None:
        raise InputError("The tour's own answers are part of what is uploaded. --withhold-answers needs --course.")
    if static and hardware:
        raise InputError("A static Space has no hardware. Leave out --hardware or --static.")
    hardware = _hardware_named(hardware) if hardware else None
    if static and dry_run is None and (repo is None or _is_folder(repo)):
        repo, dry_run = None, Path(repo or "npn-tour").expanduser()
    if repo is not None:
        hub.check_repo(repo)

    def write(folder: Path) -> None:
        return _write_tour(folder, lessons) if static else write_space(folder, hardware, lessons)

    if dry_run is not None:
        if dry_run.exists() and (not dry_run.is_dir() or any(dry_run.iterdir())):
            raise InputError(f"{dry_run.name!r} exists and is not an empty folder. Choose a new one.")
        write(dry_run)
        print(f"Wrote {dry_run}")
        return
    if repo is None:
        raise InputError("Name the Space as owner/name, or give --dry-run FOLDER.")
    try:
        destination = hub.Destination(repo, private, "static" if static else "gradio", hardware)
    except hub.NotInPlan as error:
        on_zero_gpu = f"`--hardware {ZERO_GPU}` runs the app on ZeroGPU, for up to two Spaces"
        ways = [] if hardware == ZERO_GPU else [on_zero_gpu]
        ways += [] if static else ["`--static` publishes the tour with its runs recorded"]
        raise InputError(f"{error} On a free account, {', and '.join(ways)}.") from None
    with tempfile.TemporaryDirectory() as name:
        write(folder := Path(name))
        # Files that the Space's owner put beside ours are left alone.
        ours = {"npn_demo", *_BESIDE_THE_PACKAGE, *(path.name for path in folder.iterdir())}
        patterns = [pattern for top in sorted(ours - {_LOADED}) for pattern in (top, f"{top}/*")]
        print(destination.upload(folder, [*patterns, f"{_LOADED}/*.py"]))
