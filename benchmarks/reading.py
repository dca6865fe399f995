"""`python -m benchmarks.reading FILE...`: the share of a run's time that goes on checking how its file was read."""

import argparse
import cProfile
import pstats
from pathlib import Path

import npn_demo as npn
from npn_demo.modalities.ct import counts, sinogram
from npn_demo.modalities.mri import axes, faults
from npn_demo.problems.source import task_for
from npn_demo.tasks import TASKS

_CHECKS = (
    *(axes.concentration, axes.coil_likeness, axes.are_spokes),
    *(faults.without_spikes, faults.offset_warnings, faults.line_warnings),
    *(counts.lost_views, counts.zingers, sinogram.without_haze),
)


def share(file: Path) -> float:
    experiment = npn.Experiment(TASKS[task_for(file) or "mri"]())
    with cProfile.Profile() as profile:
        npn.solve(npn.Source(measurement=file).problem(experiment))
    taken = pstats.Stats(profile).get_stats_profile()
    found = [taken.func_profiles.get(check.__name__) for check in _CHECKS]
    return sum(each.cumtime for each in found if each) / taken.total_tt


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    for file in parser.parse_args().files:
        print(f"{file.name}: {share(file):.1%}")


if __name__ == "__main__":
    main()
