"""`npn-demo serve` and `npn-demo deploy`."""

import gc
from pathlib import Path
from typing import Annotated

import typer

from ..deploy import deploy as upload_space
from ..deploy import write_space
from ..errors import InputError
from ..weights.hub import check_repo


def serve(
    host: Annotated[
        str | None, typer.Option(help="Default: GRADIO_SERVER_NAME, or loopback. 0.0.0.0 serves the network.")
    ] = None,
    port: Annotated[int | None, typer.Option(min=1, max=65535, help="Default: GRADIO_SERVER_PORT, or 7860.")] = None,
    open_browser: Annotated[bool, typer.Option("--open", help="Open the page in a browser.")] = False,
) -> None:
    """Serve the page."""
    from ..ui import launch  # the other commands should not wait for Gradio to load

    gc.freeze()  # searching the libraries' lasting objects for garbage would stall frames
    launch(host, port, open_browser)


def deploy(
    repo: Annotated[str | None, typer.Argument(help="The Space, as owner/name.")] = None,
    dry_run: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Write the files here, and upload nothing.")
    ] = None,
    private: Annotated[bool, typer.Option("--private", help="Create the Space as private.")] = False,
) -> None:
    """Put the app on a Hugging Face Space."""
    if repo is not None:
        check_repo(repo)
    if dry_run is not None:
        write_space(dry_run)
        print(f"Wrote {dry_run}")
    elif repo is None:
        raise InputError("Name the Space as owner/name, or give --dry-run FOLDER.")
    else:
        print(upload_space(repo, private))
