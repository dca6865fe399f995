"""Two real processes under torchrun, on loopback. Run as a script, this file is one of them."""

import dataclasses
import os
import socket
import subprocess
import sys

import pytest
import torch

import npn_demo as npn
from npn_demo.cli import main
from npn_demo.training import Trainer, from_files
from npn_demo.training.batches import Batches

WORDS = ["train", "--size", "32", "--widths", "16,16", "--stages", "1", "--batch", "1", "--steps", "50"]
IMAGES = [npn.sample_path(name) for name in ("brain-axial", "brain-coronal")]
STEPS = 2


@pytest.mark.slow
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
    assert (first["saves"] > 0, second["saves"]) == (True, 0)
    assert len(first["steps"]) == len(second["steps"]) == STEPS

    monkeypatch.setenv("NPN_PRECISION", "float32")
    recipe = npn.load_checkpoint(tmp_path / "g.safetensors").header.recipe
    alone = Trainer(recipe, *from_files(IMAGES, "mri").split(recipe.seed))
    objective = alone.objective
    ranks = [Batches(objective.examples, alone.train, rank) for rank in range(2)]
    for step, ((weights, ours), (their_weights, theirs)) in enumerate(
        zip(first["steps"], second["steps"], strict=True)
    ):
        (a,), (b,) = (batches.examples(batches[step]) for batches in ranks)
        joint = dataclasses.replace(a, x=torch.cat([a.x, b.x]), y=torch.cat([a.y, b.y]))
        torch.nn.utils.vector_to_parameters(weights, objective.parameters())
        objective.zero_grad()
        objective(joint).loss.backward()
        expected = flat(torch.zeros_like(p) if p.grad is None else p.grad for p in objective.parameters())
        assert not torch.equal(a.x, b.x)
        assert torch.equal(weights, their_weights)
        assert torch.equal(ours, theirs)
        assert (ours - expected).norm() < 1e-3 * expected.norm()


def flat(tensors):
    return torch.cat([tensor.detach().flatten() for tensor in tensors])


if __name__ == "__main__":
    import signal

    from npn_demo.core import Output

    rank, seen = int(os.environ["RANK"]), {"steps": [], "saves": 0}
    clip, save = torch.nn.utils.clip_grad_norm_, Output.write

    def watched_clip(parameters, most):
        seen["steps"].append((flat(parameters), flat(parameter.grad for parameter in parameters)))
        if rank == 1 and len(seen["steps"]) == STEPS:
            signal.raise_signal(signal.SIGTERM)
        return clip(parameters, most)

    def watched_save(output, data):
        seen["saves"] += 1
        save(output, data)

    torch.nn.utils.clip_grad_norm_, Output.write = watched_clip, watched_save
    main([*WORDS, *(f"--data={image}" for image in IMAGES)])
    torch.save(seen, f"{rank}.pt")
