"""`python -m benchmarks.speed [--device cuda]`: every pair, as a Markdown table, and a GPU beside the processor."""

import argparse
import os
import warnings

import torch

from npn_demo.core.device import get_device, uses_bfloat16

from . import gpu, page, rival, solver
from .pairs import HEADER


def main() -> None:
    remarks: list[str] = []
    groups = {
        "gpu": lambda: gpu.pairs(remarks),
        "solver": solver.pairs,
        "rival": rival.pairs,
        "page": lambda: page.pairs(remarks),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="auto", help="auto, cpu, cuda or mps")
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--only", choices=groups, action="append")
    options = parser.parse_args()
    os.environ["NPN_DEVICE"] = options.device
    warnings.filterwarnings("ignore", module="deepinv")
    device = get_device()
    title = torch.cuda.get_device_name(device) if device.type == "cuda" else device
    precision = "bfloat16" if uses_bfloat16(device) else "float32"
    print(f"{title}, {torch.get_num_threads()} threads, {precision}\n\n{HEADER}")
    for name in options.only or groups:
        for pair in groups[name]():
            print(pair.row(options.rounds), flush=True)
    print("", *(f"- {remark}" for remark in remarks), sep="\n")


if __name__ == "__main__":
    main()
