import json
import os
from pathlib import Path

import pytest
import safetensors.torch
import torch
from support.weights import tiny_recipe, untrained

import npn_demo as npn
from npn_demo.checkpoints import manifest, read_header
from npn_demo.core import packaged
from npn_demo.core.metrics import psnr
from npn_demo.storage import read_run

STORED = Path(__file__).parent / "stored"


def rewrite(path, change, tensors=None):
    header = json.loads(npn.load_checkpoint(path).header.model_dump_json())
    change(header)
    safetensors.torch.save_file(
        tensors or safetensors.torch.load_file(path), path.with_name("new"), {"npn_demo": json.dumps(header)}
    )
    path.with_name("new").replace(path)


def architecture(**values):
    return lambda path: rewrite(path, lambda header: header["recipe"]["architecture"].update(values))


FAULTS = {
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:-100]),
    "pickle": lambda path: torch.save({"a": 1}, path),
    "not a safetensors file": lambda path: path.write_text("<html>Not found</html>"),
    "not a checkpoint from NPN Explorer": lambda path: safetensors.torch.save_file({"a": torch.ones(1)}, path),
    "version 99": lambda path: rewrite(path, lambda header: header.update(format_version=99)),
    "over the limit of 40,000,000": architecture(widths=[1024] * 5, stages=12),
    "stages must lie between 1 and 24": architecture(stages=10**9),
    "less than or equal to 1024": architecture(widths=[10**9]),
    "do not match the architecture": architecture(stages=2),
    "not finite": lambda path: rewrite(
        path, dict, {k: v * torch.nan for k, v in safetensors.torch.load_file(path).items()}
    ),
    "S is missing": lambda path: untrained(path, tiny_recipe(npn.Experiment(npn.SinglePixel(), "learned"))),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_bad_checkpoint_is_refused_with_the_cause(cause, tmp_path):
    FAULTS[cause](path := untrained(tmp_path / "mine.safetensors"))
    with pytest.raises(npn.InputError, match=f"mine.safetensors.*{cause}"):
        npn.load_checkpoint(path)


def test_a_checkpoint_for_another_task_is_refused(tmp_path, photo):
    with pytest.raises(npn.InputError, match="trained for MRI, not Deblurring"):
        npn.simulate(npn.Experiment(npn.Deblur()), photo, untrained(tmp_path / "g"))


def test_a_dedicated_g_warns_on_other_settings(tmp_path, brain):
    path = untrained(tmp_path / "g")
    assert not npn.simulate(npn.Experiment(npn.MRI(), size=32), brain, path).notes
    assert "acceleration=8" in npn.simulate(npn.Experiment(npn.MRI(acceleration=4), size=32), brain, path).notes[0]


def test_a_kill_in_mid_write_leaves_the_last_good_file(tmp_path):
    path = untrained(tmp_path / "g.safetensors")
    before, larger = path.read_bytes(), npn.load_checkpoint(packaged("weights") / "denoiser.safetensors")
    if (child := os.fork()) == 0:
        os.fsync = lambda _: os.kill(os.getpid(), 9)
        larger.save(path)
        os._exit(0)
    assert os.WTERMSIG(os.waitpid(child, 0)[1]) == 9
    assert path.read_bytes() == before


@pytest.mark.slow
def test_the_manifest_and_card_describe_the_files_that_ship():
    folder = packaged("weights")
    entries, files = manifest.read(folder / manifest.NAME), list(folder.glob("*.safetensors"))
    assert entries == json.loads(json.dumps(manifest.build(files)))
    assert (folder / "README.md").read_text(encoding="utf-8") == manifest.model_card(entries)
    assert manifest.to_bytes(entries) == (folder / manifest.NAME).read_bytes()
    assert all("CC BY" in entry["data"] for entry in entries.values())
    assert not any("YOUR_IMAGES" in entry["command"] for entry in entries.values())
    assert max(sizes := [file.stat().st_size for file in files]) < 10_000_000
    assert sum(sizes) < 60_000_000


def test_comparators_had_the_data_budget_and_size_of_their_g():
    for family in ("mri", "photos", "single-pixel"):
        twin, *others = (
            read_header(packaged("weights") / f"{name}-{family}.safetensors")
            for name in ("twin", "w", "dnsn", "ddn-i", "ddn-c")
        )
        for other in others:
            assert (other.data, other.recipe.steps, other.recipe.batch) == (
                twin.data,
                twin.recipe.steps,
                twin.recipe.batch,
            )
            assert other.recipe.architecture.parameter_count() == pytest.approx(
                twin.recipe.architecture.parameter_count(), rel=0.02
            )


@pytest.mark.parametrize("folder", sorted(STORED.iterdir()), ids=lambda folder: folder.name)
def test_what_a_release_stored_still_opens_and_runs(folder, command, tmp_path):
    """Each folder holds a run and its checkpoint, as one format version wrote them. Add to these; never edit one."""
    assert command("run", "--from", folder / "run.json")[0] == 0
    stored, again = (json.loads((place / "run.json").read_text()) for place in (folder, tmp_path / "out"))
    before, now = ({**run["experiment"], **run["experiment"]["task"], "task": None} for run in (stored, again))
    assert before.items() <= now.items()
    experiment, source = read_run(folder)
    problem = source.problem(experiment)
    # What these runs stored as the network alone is the least-squares image.
    found = psnr(problem.shown(problem.least_squares), problem.reference).item()
    assert found == pytest.approx(stored["summary"]["network"]["psnr"], abs=0.05)
