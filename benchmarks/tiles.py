"""Time and memory of restoring ever larger colour photos, each in a process of its own.

python -m benchmarks.tiles [ITERATIONS] [SIDE ...]
"""

import multiprocessing
import resource
import sys
import time

import npn_demo as npn
from npn_demo.io.fit import resize

TASKS = (npn.Deblur(), npn.SuperResolution(4, "bicubic"), npn.Inpainting())


def restore(task: npn.tasks.Task, side: int, iterations: int) -> tuple[float, float, float]:
    """Processor seconds to pose the problem and to solve it, and the peak memory in GB."""
    scene = 0.05 + 0.9 * resize(npn.load_sample("astronaut"), side, side)
    y = task.operator((side, side), 0, scene.device).A(scene).clamp(0, 1)
    del scene
    began = time.process_time()
    problem = npn.from_measurement(npn.Experiment(task), y)
    posed = time.process_time()
    result = npn.solve(problem, iterations=iterations)
    assert result.npn.image.shape == (3, side, side)
    _ = result.warnings
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return posed - began, time.process_time() - posed, peak / 1e9


def main(iterations: int = 5, *sides: int) -> None:
    print(f"{'task':18}{'megapixels':>11}{'pose, s':>9}{'solve, s':>10}{'s a megapixel':>15}{'peak, GB':>10}")
    for task in TASKS:
        for side in sides or (1000, 2000):
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                pose, solve, peak = pool.apply(restore, (task, side, iterations))
            size = side**2 / 1e6
            print(f"{task.title:18}{size:11.2f}{pose:9.1f}{solve:10.1f}{(pose + solve) / size:15.1f}{peak:10.2f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
