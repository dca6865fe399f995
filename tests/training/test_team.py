"""Two real processes under torchrun, on loopback. Run as a script, this file is one of them."""

import os
import socket
import subprocess
import sys

import numpy as np
import torch

import npn_demo as npn
from npn_demo.cli import main
from npn_demo.training.datasets import built_in
from npn_demo.training.examples import Example
from npn_demo.training.loop import Trainer

WORDS = ["train", "--size", "32", "--widths", "16,16", "--stages", "1", "--batch", "1", "--steps", "50"]
STEPS = 2


def test_two_processes_have_the_gradients_of_one_on_the_joint_batch_and_stop_together(tmp_path, monkeypatch):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    launch = f"-m torch.distributed.run --nproc-per-node 2 --master-addr 127.0.0.1 --master-port {port}".split()
    loopback = {"GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo", "NPN_PRECISION": "float32"}
    ran = subprocess.run(
        [sys.executable, *launch, __file__],
        cwd=tmp_path,
        env=os.environ | loopback,
        capture_output=True,
        text=True,
        timeout=400,
    )
    assert ran.returncode == 0, ran.stderr
    assert ran.stdout.count("Wrote") == ran.stdout.count(f"step {STEPS} ") == ran.stderr.count("Stopped.") == 1
    first, second = (torch.load(tmp_path / f"{rank}.pt") for rank in range(2))
    assert (first["saves"] > 0, second["saves"]) == (True, 0) and len(first["steps"]) == len(second["steps"]) == STEPS

    monkeypatch.setenv("NPN_PRECISION", "float32")
    recipe = npn.load_checkpoint(tmp_path / "g.safetensors").header.recipe
    alone = Trainer(recipe, *built_in("mri").split(recipe.seed), tmp_path / "unused")
    objective, draw = alone.objective, alone.objective.examples.draw
    for step, ((weights, ours), (their_weights, theirs)) in enumerate(
        zip(first["steps"], second["steps"], strict=True)
    ):
        a, b = (draw(alone.train, np.random.default_rng([recipe.seed, step, *more])) for more in ([], [2, 1]))
        joint = Example(torch.cat([a.x, b.x]), torch.cat([a.y, b.y]), a.H, a.S, a.back, a.noise)
        monkeypatch.setattr(objective.examples, "draw", lambda *_, joint=joint: joint)
        torch.nn.utils.vector_to_parameters(weights, objective.parameters())
        objective.zero_grad()
        objective(alone.train, None).loss.backward()
        expected = flat(torch.zeros_like(p) if p.grad is None else p.grad for p in objective.parameters())
        assert not torch.equal(a.x, b.x) and torch.equal(weights, their_weights) and torch.equal(ours, theirs)
        assert (ours - expected).norm() < 1e-3 * expected.norm()


def flat(tensors):
    return torch.cat([tensor.detach().flatten() for tensor in tensors])


if __name__ == "__main__":
    import signal

    from npn_demo.checkpoints.checkpoint import Checkpoint

    rank, seen = int(os.environ["RANK"]), {"steps": [], "saves": 0}
    clip, save = torch.nn.utils.clip_grad_norm_, Checkpoint.save

    def watched_clip(parameters, most):
        seen["steps"].append((flat(parameters), flat(parameter.grad for parameter in parameters)))
        if rank == 1 and len(seen["steps"]) == STEPS:
            signal.raise_signal(signal.SIGTERM)
        return clip(parameters, most)

    def watched_save(checkpoint, path):
        seen["saves"] += 1
        save(checkpoint, path)

    torch.nn.utils.clip_grad_norm_, Checkpoint.save = watched_clip, watched_save
    main(WORDS)
    torch.save(seen, f"{rank}.pt")
