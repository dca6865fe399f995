"""Results as files: a run's folder and its replay, pictures, volumes, CSV, and the code that repeats a run."""

# ruff: noqa: F401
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
    to_csv,
    write_run,
    zipped,
)
from .volumes import SUFFIXES, PhotoFormat, Stack, is_time, png_of, stack_files, suffix_of
