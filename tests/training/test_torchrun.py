"""Two real processes under torchrun, on loopback. Run as a script, this file is one of them."""

import dataclasses
import multiprocessing
import os
import socket
from contextlib import redirect_stderr, redirect_stdout

import pytest
import torch
from support.mishaps import needs_fork
from torch.distributed import run as torchrun

import npn_demo as npn
from npn_demo.cli import main
from npn_demo.training import Trainer, from_files
from npn_demo.training.batches import Batches

WORDS = ["train", "--size", "32", "--widths", "16,16", "--stages", "1", "--batch", "1", "--steps", "50"]
IMAGES = [npn.sample_path(name) for name in ("brain-axial", "brain-coronal")]
STEPS = 2


@needs_fork
@pytest.mark.slow
@pytest.mark.usefixtures("float32")
def test_two_processes_have_the_gradients_of_one_on_the_joint_batch_and_stop_together(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    # Forks need not load PyTorch again, which would take most of this test's time.
    flags = f"--nproc-per-node 2 --master-addr 127.0.0.1 --master-port {port} --start-method fork --run-path"
    launcher = multiprocessing.get_context("fork").Process(target=torchrun.main, args=([*flags.split(), __file__],))
    launcher.start()
    launcher.join(400)
    launcher.terminate()
    assert launcher.exitcode == 0
    out, err = ("".join((tmp_path / f"{rank}.{kind}").read_text() for rank in range(2)) for kind in ("out", "err"))
    assert out.count("Wrote") == out.count(f"step {STEPS} ") == err.count("Stopped.") == 1, out + err
    first, second = (torch.load(tmp_path / f"{rank}.pt") for rank in range(2))
    assert (first["saves"] > 0, second["saves"]) == (True, 0)
    assert len(first["steps"]) == len(second["steps"]) == STEPS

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
    with open(f"{rank}.out", "w") as out, open(f"{rank}.err", "w") as err, redirect_stdout(out), redirect_stderr(err):
        main([*WORDS, *(f"--data={image}" for image in IMAGES)])
    torch.save(seen, f"{rank}.pt")
