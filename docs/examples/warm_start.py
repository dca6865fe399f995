"""Is it the NPN term that helps, or only a good start? With both sides warm, the term is all that differs."""

import npn_demo as npn

problem = npn.simulate(npn.Experiment(npn.CT(angles=60), size=64), npn.load_sample("chest-heart"))
for start in ("off", "npn", "both"):
    result = npn.solve(problem, warm_start=start)
    print(f"{start:>4}: the baseline ends at {result.baseline.psnr[-1]:.1f} dB, and NPN at {result.npn.psnr[-1]:.1f}")
