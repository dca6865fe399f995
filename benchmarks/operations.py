"""`python -m benchmarks.operations [FOLDER]`: what a GPU would be asked to do for each image, counted on a stand-in.

FOLDER is an earlier checkout to count too. An operation is one kernel or a few. At a wait, the host stands still until
the device has caught up. An upload is a copy to the device.
"""

import argparse
from pathlib import Path

from .jobs import ROOT, doing_jobs
from .stand_in import COUNTED

# The counts do not depend on a network's width, so these have the shipped depth and the least width that Muon takes.
_DEEP = "start=None, network='deep', widths=(16, 16, 16, 16), unets=4, batch={batch}"
_JOBS = {
    "A default run: MRI": "run(npn.MRI(), 'brain-axial')",
    "A default run: CT": "run(npn.CT(), 'chest-heart')",
    "`evaluate` on 8 images: MRI": "evaluate(npn.MRI(), 'brain-axial', 8)",
    "Training for one H: MRI": f"train(npn.MRI(), 1, stages=12, {_DEEP})",
    "Training for every H: MRI": f"train(None, 2, family='mri', stages=12, {_DEEP})",
    "Training for every H: CT": f"train(None, 2, family='ct', stages=8, {_DEEP})",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--batch", type=int, default=32, help="as a large GPU gets it")
    parser.add_argument("--earlier-batch", type=int, default=2, help="as 1d9bb8a has it on every device")
    options = parser.parse_args()
    print(f"| checkout | for each image | {' | '.join(COUNTED)} |\n|{'---|' * (2 + len(COUNTED))}")
    for name, folder, batch in (("this", ROOT, options.batch), ("earlier", options.folder, options.earlier_batch)):
        if folder is not None:
            with doing_jobs(folder, "stand-in") as figures:
                for title, call in _JOBS.items():
                    counts = (
                        f"{count:,.{2 if count < 10 else 0}f}" for count in figures(call.format(batch=batch)).values()
                    )
                    print(f"| {name} | {title} | {' | '.join(counts)} |", flush=True)


if __name__ == "__main__":
    main()
