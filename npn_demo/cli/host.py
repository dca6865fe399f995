"""`npn-demo serve` and `npn-demo deploy`."""

from pathlib import Path
from typing import Annotated

import typer

from ..checkpoints.hub import check_repo
from ..core.errors import InputError
from ..ui import launch
from .deploy import ZERO_GPU, check_hardware, write_space, write_tour
from .deploy import deploy as upload_space

_Course = Annotated[
    Path | None, typer.Option(metavar="FOLDER", help="Your own lessons, exercises and samples. Default: NPN_COURSE.")
]
_Withhold = Annotated[
    bool, typer.Option("--withhold-answers", help="Keep back those of the exercises, and of the course's lessons.")
]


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
    from ..ui.lessons import load_course

    lessons = load_course(course, not withhold_answers)
    if withhold_answers and lessons.folder is None:
        raise InputError("The tour's own answers are part of what is uploaded. --withhold-answers needs --course.")
    if static and hardware:
        raise InputError("A static Space has no hardware. Leave out --hardware or --static.")
    hardware = check_hardware(hardware) if hardware else None
    if static and dry_run is None and (repo is None or _is_folder(repo)):
        repo, dry_run = None, Path(repo or "npn-tour").expanduser()
    if repo is not None:
        check_repo(repo)
    if dry_run is not None:
        if static:
            write_tour(dry_run, lessons)
        else:
            write_space(dry_run, hardware, lessons)
        print(f"Wrote {dry_run}")
    elif repo is None:
        raise InputError("Name the Space as owner/name, or give --dry-run FOLDER.")
    else:
        print(upload_space(repo, private, hardware, static, lessons))
