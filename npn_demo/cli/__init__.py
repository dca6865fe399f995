"""The `npn-demo` command. It imports a command's code, and PyTorch with it, only when that command is asked for."""

import importlib
import sys
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Annotated

import typer

from ..core.errors import InputError
from ..version import __version__

COMMANDS = {
    "serve": ("host", "Serve the page."),
    "run": ("run", "Reconstruct one image or measurement, with and without NPN."),
    "restore": ("restore", "Turn a whole scan, a photo or a folder of them into images."),
    "sweep": ("run", "Run NPN for many values of γ or p/n."),
    "evaluate": ("evaluate", "Score a folder of images, tune, or make the paper's tables."),
    "train": ("train", "Train a G, or another network."),
    "deploy": ("host", "Put the app on a Hugging Face Space."),
    "weights": ("weights", "List, push and pull weights."),
}
"""For each command, the module that defines it and its line in the help."""


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"npn-demo {__version__}")
        raise typer.Exit


def _top(
    load: Annotated[
        list[Path] | None, typer.Option(metavar="FILE.py", help="Run this file, and offer the tasks that it defines.")
    ] = None,
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """Imaging solvers with and without NPN."""


def build_app(wanted: Collection[str] = COMMANDS) -> typer.Typer:
    """The Typer app. Only the `wanted` commands are imported, and their flags are those of the tasks now loaded."""
    app = typer.Typer(callback=_top, add_completion=False, pretty_exceptions_enable=False)
    for name, (module, summary) in COMMANDS.items():
        if name not in wanted:
            app.command(name, short_help=summary)(lambda: None)
            continue
        from .options import with_flags

        command = getattr(importlib.import_module(f".{module}", __name__), name)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name, short_help=summary)
        else:
            app.command(name, short_help=summary)(with_flags(command))
    return app


def _without_load(words: Sequence[str]) -> tuple[list[str], list[str]]:
    """Separate the files of `--load` from the other words, since their tasks add flags before Typer parses."""
    files, others, rest = [], [], iter(words)
    for word in rest:
        if word.partition("=")[0] != "--load":
            others.append(word)
        elif not (file := word.partition("=")[2] or next(rest, "")):
            raise InputError("--load takes a Python file, as in --load camera.py.")
        else:
            files.append(file)
    return files, others


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. A fault in the user's input gives one line on standard error, and exit status 2."""
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="replace")  # γ and × must not stop a run on a console that lacks them
    try:
        files, words = _without_load(sys.argv[1:] if arguments is None else arguments)
        if wanted := COMMANDS.keys() & words[:1]:
            from ..tasks import load_tasks

            load_tasks(files)
        status = build_app(wanted)(words or ["--help"], "npn-demo", standalone_mode=False)
    except (InputError, typer.TyperException) as error:
        message = error.format_message() if isinstance(error, typer.TyperException) else str(error)
        if "No such option" in message and not _is_known_task(words):
            message = "That task is not loaded, so its flags are unknown too. Use --load FILE.py."
        print("Error:", " ".join(message.split()), file=sys.stderr)
        status = 2
    except typer.Abort:
        status = 130
    if status:
        sys.exit(status)


def _is_known_task(words: list[str]) -> bool:
    if "--task" not in words[:-1]:
        return True
    from ..tasks import TASKS

    return words[words.index("--task") + 1] in TASKS
