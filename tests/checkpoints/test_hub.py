"""The real Hub client, against a stand-in on loopback."""

import io
import json
import threading
import time
import types
from pathlib import Path

import pytest
import torch
from support.weights import tiny_recipe, untrained

import npn_demo as npn
from npn_demo.checkpoints import hub as client
from npn_demo.checkpoints import manifest, published, sharing, store
from npn_demo.checkpoints.hub import Repository
from npn_demo.core import packaged

REPO = "someone/weights"


@pytest.fixture
def pushed(hub, tmp_path, command):
    untrained(tmp_path / "g-mri.safetensors", tiny_recipe(sensing=None))
    assert command("weights", "push", REPO, "g-mri.safetensors")[:2] == (0, f"{hub.url}/{REPO}\n")
    return hub.repos[REPO, "main"]


@pytest.fixture
def impatient(monkeypatch):
    """Short timeouts, and no pauses between the client's attempts."""
    for name in ("ANSWER_SECONDS", "REQUEST_SECONDS", "COMMIT_SECONDS"):
        monkeypatch.setattr(client, name, 1)
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_DOWNLOAD_TIMEOUT", 0.3)
    for module in ("file_download", "utils._http"):
        monkeypatch.setattr(f"huggingface_hub.{module}.time", types.SimpleNamespace(**vars(time) | {"sleep": abs}))


def test_push_list_and_pull_with_a_cache_hit(pushed, hub, command, tmp_path):
    assert set(pushed) == {".gitattributes", "README.md", "manifest.json", "g-mri.safetensors"}
    assert b"Training data and credits" in pushed["README.md"]
    assert "g-mri.safetensors" in command("weights", "list", REPO)[1]
    for _ in range(2):
        assert command("weights", "pull", REPO, "--out", "copy")[0] == 0
    assert (tmp_path / "copy/g-mri.safetensors").read_bytes() == pushed["g-mri.safetensors"]
    assert hub.downloads("g-mri.safetensors") == 1


def test_a_revision_is_honoured(pushed, hub):
    hub.repos[REPO, "v2"] = hub.repos.pop((REPO, "main"))
    assert sharing.pull_g(Repository(REPO, "v2"), "mri").read_bytes() == pushed["g-mri.safetensors"]
    with pytest.raises(npn.InputError, match="no such revision"):
        sharing.pull_g(Repository(REPO), "mri")
    with pytest.raises(npn.InputError, match="no G for this task"):
        sharing.pull_g(Repository(REPO, "v2"), "ct")


@pytest.mark.parametrize(
    ("fault", "cause"), [("401", "401"), ("cut", "cut"), ("stall", "silent"), ("silent", "could not be reached")]
)
def test_a_fault_is_named(fault, cause, pushed, hub, impatient):
    hub.fault = fault
    with pytest.raises(npn.InputError, match=cause):
        sharing.pull(Repository(REPO))


def test_an_unknown_repository_is_named(hub, command):
    status, _, error = command("weights", "pull", "someone/else")
    assert status == 2
    assert "no repository someone/else (404)" in error


def test_a_wrong_hash_is_refused_and_not_cached(pushed, hub):
    good = pushed["g-mri.safetensors"]
    pushed["g-mri.safetensors"] = good[:-1] + b"!"
    with pytest.raises(npn.InputError, match="SHA-256"):
        sharing.pull(Repository(REPO))
    assert client.cached(REPO, "g-mri.safetensors") is None
    pushed["g-mri.safetensors"] = good
    assert sharing.pull(Repository(REPO))["g-mri.safetensors"].read_bytes() == good


def test_a_manifest_cannot_name_a_path(pushed):
    pushed["manifest.json"] = pushed["manifest.json"].replace(b'"g-mri.safetensors":', b'"../g-mri.safetensors":')
    with pytest.raises(npn.InputError, match="damaged"):
        sharing.pull(Repository(REPO))


def test_a_public_server_sends_no_token_and_caps_the_size(pushed, hub, monkeypatch):
    monkeypatch.setenv("HF_TOKEN", "stand-in-token")
    hub.requests.clear()
    sharing.pull_g(Repository(REPO, anonymous=True), "mri")
    assert hub.requests
    assert not any(authorization for *_, authorization in hub.requests)
    with pytest.raises(npn.InputError, match="download limit"):
        sharing.pull_g(Repository(REPO, anonymous=True, limit=1000), "mri")


@pytest.mark.slow
def test_the_hosts_repository_replaces_the_packaged_weights_and_serves_offline(
    pushed, hub, monkeypatch, impatient, brain
):
    monkeypatch.setenv("NPN_WEIGHTS_REPO", REPO)
    experiment = npn.Experiment(npn.MRI(), size=64)
    hub.fault = "silent"
    host = sharing.HostWeights()
    host.fetch()
    assert "could not be reached" in host.status
    assert "packaged weights" in host.status
    assert npn.simulate(experiment, brain).g_relative_error < 0.7
    for hub.fault in (None, "silent"):
        store.replace({})
        host.fetch()
        assert host.status == f"Using the weights from {REPO}."
        assert npn.simulate(experiment, brain).g_relative_error == pytest.approx(1, abs=1e-3)


def test_a_private_push_to_a_public_repository_is_refused(pushed, hub, command, tmp_path):
    untrained(tmp_path / "secret.safetensors", tiny_recipe())
    status, _, error = command("weights", "push", REPO, "secret.safetensors", "--private")
    assert status == 2
    assert "is public" in error
    assert "secret.safetensors" not in pushed
    for _ in range(2):
        assert command("weights", "push", "someone/new", "secret.safetensors", "--private")[0] == 0
    assert hub.private == {"someone/new"}


def test_a_second_push_keeps_the_first_ones_entries_and_the_owners_words(pushed, command, tmp_path):
    pushed["README.md"] = pushed["README.md"].replace(b"---\n", b"---\nlicense: mit\n", 1) + b"\nCite our lab.\n"
    for name in ("second", "third"):
        untrained(tmp_path / f"{name}.safetensors", tiny_recipe())
        assert command("weights", "push", REPO, f"{name}.safetensors")[0] == 0
    assert list(sharing.pull(Repository(REPO))) == ["g-mri.safetensors", "second.safetensors", "third.safetensors"]
    text = pushed["README.md"].decode()
    assert text.startswith("---\nlicense: mit\n")
    assert text.endswith("\nCite our lab.\n")
    assert [text.count(f"| {name}.safetensors |") for name in ("g-mri", "second", "third")] == [1, 1, 1]


@pytest.mark.parametrize("written_by_us", [True, False])
def test_a_push_adds_to_a_repository_from_the_first_release_or_from_elsewhere(written_by_us, hub, command, tmp_path):
    stored = Path(__file__).parents[1] / "released/72a15c9/weights"
    files = hub.repos[REPO, "main"] = {file.name: file.read_bytes() for file in stored.iterdir()}
    files["README.md"] = files["README.md"] * written_by_us + b"\nOur scanner is a 3 T one.\n"
    if not written_by_us:
        del files["manifest.json"]
    untrained(tmp_path / "new.safetensors", tiny_recipe())
    assert command("weights", "push", REPO, "new.safetensors")[0] == 0
    assert list(json.loads(files["manifest.json"])["files"]) == ["g.safetensors", "new.safetensors"]
    assert files["README.md"].count(b"| g.safetensors |") == files["README.md"].count(b"a 3 T one") == 1


def test_a_repository_with_no_manifest_is_read_for_what_it_holds(pushed, hub, command):
    del pushed["manifest.json"]
    pushed["denoiser.safetensors"] = (packaged("weights") / "denoiser.safetensors").read_bytes()
    pushed["model.safetensors"] = b"another program's"
    assert list(sharing.listing(Repository(REPO))) == ["denoiser.safetensors", "g-mri.safetensors"]
    assert hub.downloads("denoiser.safetensors") == 0
    for address in (REPO, f"{REPO}/g-mri.safetensors"):
        assert sharing.pull_g(Repository(address), "mri").read_bytes() == pushed["g-mri.safetensors"]
    assert command("weights", "pull", REPO)[0] == 0
    hub.repos[REPO, "main"] = {"README.md": b"Nothing here."}
    assert "holds no weights" in command("weights", "list", REPO)[2]


def test_with_no_network_a_pull_says_what_it_does_and_waits_once_not_for_each_file(pushed, hub, impatient, command):
    assert command("weights", "pull", REPO)[0] == 0
    hub.fault, hub.requests = "silent", []
    status, printed, error = command("weights", "pull", REPO)
    assert status == 0
    assert "g-mri" in printed
    assert len(hub.requests) == 1
    assert error.startswith(f"Downloading {manifest.NAME} from {REPO}")


def test_a_large_download_says_its_size(hub):
    hub.repos[REPO, "main"], lines = {"large.bin": bytes(3_000_000)}, []
    Repository(REPO).download("large.bin", report=lines.append)
    assert lines == [f"Downloading large.bin from {REPO}…", "Downloading large.bin: 3 MB…"]


def test_an_upload_that_timed_out_sends_nothing_more(pushed, hub, impatient, tmp_path, monkeypatch):
    monkeypatch.setattr(client, "COMMIT_SECONDS", 0.1)
    hub.fault, hub.delay, threads = "silent upload", 0.5, set(threading.enumerate())
    with pytest.raises(npn.InputError, match=r"silent.*upload has stopped"):
        sharing.push(REPO, [untrained(tmp_path / "late.safetensors")])
    for thread in set(threading.enumerate()) - threads:  # the server's late answers, and any upload left running
        thread.join(5)
    assert "late.safetensors" not in pushed


def test_a_push_with_no_network_gives_up_after_one_request(hub, impatient, tmp_path):
    hub.fault = "silent"
    with pytest.raises(npn.InputError, match="could not be reached"):
        sharing.push(REPO, [untrained(tmp_path / "g.safetensors")])
    assert len(hub.requests) == 1


def saved(state):
    torch.save(state, buffer := io.BytesIO())
    return buffer.getvalue()


@pytest.mark.slow
@pytest.mark.parametrize("name", published.MODELS)
def test_a_published_denoiser_downloads_once_and_runs_in_its_real_architecture(name, hub, brain, monkeypatch):
    model, lines = published.MODELS[name], []
    for filler in ("kaiming_uniform_", "kaiming_normal_", "orthogonal_"):  # random starts take most of the time
        monkeypatch.setattr(torch.nn.init, filler, lambda weights, *_, **__: weights)
    # One number stands for all of a tensor's values, which keeps the file small.
    state = {key: torch.tensor(1e-4).half().expand_as(value) for key, value in model.make().state_dict().items()}
    hub.repos[model.repo, "main"] = {model.file: saved({"params": state} if name == "restormer" else state)}
    published.fetch(name, lines.append)
    result = npn.reconstruct(npn.Experiment(npn.MRI(), size=33, iterations=1, solver="pnp-admm", denoiser=name), brain)
    assert result.npn.image.isfinite().all()
    assert hub.downloads() == 1
    assert all(line.startswith(f"Downloading {model.file}") for line in lines)


class Payload:
    def __reduce__(self):
        return (pytest.fail, ("the pickle was run",))


def test_a_published_file_is_never_run_as_code(hub):
    model = published.MODELS["dncnn"]
    hub.repos[model.repo, "main"] = {model.file: saved({"weight": Payload()})}
    with pytest.raises(npn.InputError, match="plain DnCNN weights"):
        published.denoiser("dncnn", torch.device("cpu"))


def test_with_no_network_a_download_fails_clearly_and_the_rest_works(hub, impatient, brain):
    hub.fault, experiment = "silent", npn.Experiment(npn.MRI(), size=32, iterations=1)
    with pytest.raises(npn.InputError, match=r"DRUNet needs a download.*shipped networks work offline"):
        npn.reconstruct(experiment.replace(denoiser="drunet"), brain)
    assert npn.reconstruct(experiment, brain).iterations == 1


def test_a_push_goes_to_its_branch_and_can_be_told_to_replace_nothing(pushed, hub, command, tmp_path):
    main = dict(pushed)
    file = untrained(tmp_path / "g-mri.safetensors", tiny_recipe(seed=9))
    with pytest.raises(sharing.WouldReplace, match=r"another g-mri\.safetensors on the branch main"):
        sharing.push(REPO, [file], replace=False)
    status, printed, _ = command("weights", "push", REPO, file, "--revision", "trial/1")
    assert status == 0
    assert printed.strip().endswith("/tree/trial%2F1")
    assert hub.repos[REPO, "main"] == main
    assert sharing.pull_g(Repository(REPO, "trial/1"), "mri").read_bytes() == file.read_bytes()
    sharing.push(REPO, [file], revision="trial/1", replace=False)
    hub.tags.add("trial/1")
    with pytest.raises(npn.InputError, match="Push to a branch"):
        sharing.push(REPO, [file], revision="trial/1")


def test_a_pull_keeps_the_users_checkpoint_of_the_same_name(pushed, command, tmp_path):
    mine = untrained(tmp_path / "g-mri.safetensors", tiny_recipe(seed=9)).read_bytes()
    assert command("weights", "pull", REPO, "--out", ".")[0] == 0
    assert (tmp_path / "g-mri.safetensors").read_bytes() == pushed["g-mri.safetensors"]
    assert (tmp_path / "g-mri.earlier-1.safetensors").read_bytes() == mine
