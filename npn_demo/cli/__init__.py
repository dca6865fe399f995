"""The `npn-demo` command."""

import sys
from collections.abc import Sequence

import typer

from ..core.errors import InputError
from . import evaluate, host, run, train, weights

app = typer.Typer(help="Imaging solvers with and without NPN.", add_completion=False, pretty_exceptions_enable=False)
for command in (host.serve, run.run, run.sweep, evaluate.evaluate, train.train, host.deploy):
    app.command()(command)
app.add_typer(weights.app, name="weights")


def main(arguments: Sequence[str] | None = None) -> None:
    """A fault in the user's input is one line on standard error, and exit status 2."""
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="replace")  # γ and × must not stop a run on a console that lacks them
    try:
        status = app(
            list((sys.argv[1:] if arguments is None else arguments) or ["--help"]), "npn-demo", standalone_mode=False
        )
    except (InputError, typer.TyperException) as error:
        message = error.format_message() if isinstance(error, typer.TyperException) else str(error)
        print("Error:", " ".join(message.split()), file=sys.stderr)
        status = 2
    except typer.Abort:
        status = 130
    if status:
        sys.exit(status)
