"""Results as files: a run's folder and its replay, pictures, volumes, CSV, and the code that repeats a run."""

from .code import as_python
from .pictures import (
    NPN_COLOUR,
    complex_image,
    draw_frame,
    encode,
    key_iterations,
    measurement_picture,
    to_gif,
    to_picture,
)
from .run_files import (
    check_not_enlarged,
    check_run,
    from_record,
    load_experiment,
    parse_json,
    read_run,
    replay_warnings,
    run_files,
    run_output,
    summary,
    write_run,
    zipped,
)
from .tables import to_csv
from .volumes import SUFFIXES, Layout, PhotoFormat, Stack, png_of, png_window, stack_files, suffix_of

__all__ = [
    "NPN_COLOUR",
    "SUFFIXES",
    "Layout",
    "PhotoFormat",
    "Stack",
    "as_python",
    "check_not_enlarged",
    "check_run",
    "complex_image",
    "draw_frame",
    "encode",
    "from_record",
    "key_iterations",
    "load_experiment",
    "measurement_picture",
    "parse_json",
    "png_of",
    "png_window",
    "read_run",
    "replay_warnings",
    "run_files",
    "run_output",
    "stack_files",
    "suffix_of",
    "summary",
    "to_csv",
    "to_gif",
    "to_picture",
    "write_run",
    "zipped",
]  # fmt: skip
