"""The real Hub client, against a stand-in on loopback."""

import io

import pytest
import torch
from support.weights import tiny_recipe, untrained

import npn_demo as npn
from npn_demo.weights import hub as client
from npn_demo.weights import published, sharing, store

REPO = "someone/weights"


@pytest.fixture
def pushed(hub, tmp_path, command):
    untrained(tmp_path / "g-mri.safetensors", tiny_recipe(sensing=None))
    assert command("weights", "push", REPO, "g-mri.safetensors")[:2] == (0, f"{hub.url}/{REPO}\n")
    return hub.repos[REPO, "main"]


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(client, "ANSWER_SECONDS", 1)
    monkeypatch.setattr(client, "STALL_SECONDS", 1)


def test_push_list_and_pull_with_a_cache_hit(pushed, hub, command, tmp_path):
    assert set(pushed) == {"README.md", "manifest.json", "g-mri.safetensors"}
    assert b"Training data and credits" in pushed["README.md"]
    assert "g-mri.safetensors" in command("weights", "list", REPO)[1]
    for _ in range(2):
        assert command("weights", "pull", REPO, "--out", "copy")[0] == 0
    assert (tmp_path / "copy/g-mri.safetensors").read_bytes() == pushed["g-mri.safetensors"]
    assert hub.downloads("g-mri.safetensors") == 1


def test_a_revision_is_honoured(pushed, hub):
    hub.repos[REPO, "v2"] = hub.repos.pop((REPO, "main"))
    assert sharing.pull_g(REPO, "v2", "mri").read_bytes() == pushed["g-mri.safetensors"]
    with pytest.raises(npn.InputError, match="no such revision"):
        sharing.pull_g(REPO, "main", "mri")
    with pytest.raises(npn.InputError, match="no G for this task"):
        sharing.pull_g(REPO, "v2", "ct")


@pytest.mark.parametrize(
    ("fault", "cause"), [("401", "401"), ("cut", "cut|silent"), ("stall", "silent"), ("silent", "could not be reached")]
)
def test_a_fault_is_named(fault, cause, pushed, hub, impatient):
    hub.fault = fault
    with pytest.raises(npn.InputError, match=cause):
        sharing.pull(REPO)


def test_an_unknown_repository_is_named(hub, command):
    status, _, error = command("weights", "pull", "someone/else")
    assert status == 2 and "no repository someone/else (404)" in error


def test_a_wrong_hash_is_refused_and_not_cached(pushed, hub):
    good = pushed["g-mri.safetensors"]
    pushed["g-mri.safetensors"] = good[:-1] + b"!"
    with pytest.raises(npn.InputError, match="SHA-256"):
        sharing.pull(REPO)
    assert client.cached(REPO, "g-mri.safetensors") is None
    pushed["g-mri.safetensors"] = good
    assert sharing.pull(REPO)["g-mri.safetensors"].read_bytes() == good


def test_a_manifest_cannot_name_a_path(pushed):
    pushed["manifest.json"] = pushed["manifest.json"].replace(b'"g-mri.safetensors":', b'"../g-mri.safetensors":')
    with pytest.raises(npn.InputError, match="damaged"):
        sharing.pull(REPO)


def test_a_public_server_sends_no_token_and_caps_the_size(pushed, hub, monkeypatch):
    monkeypatch.setenv("HF_TOKEN", "stand-in-token")
    hub.requests.clear()
    sharing.pull_g(REPO, "main", "mri", anonymous=True)
    assert hub.requests and not any(authorization for *_, authorization in hub.requests)
    with pytest.raises(npn.InputError, match="download limit"):
        sharing.pull_g(REPO, "main", "mri", anonymous=True, limit=1000)


def test_the_hosts_repository_replaces_the_packaged_weights_and_serves_offline(
    pushed, hub, monkeypatch, impatient, brain
):
    monkeypatch.setenv("NPN_WEIGHTS_REPO", REPO)
    experiment = npn.Experiment(npn.MRI(), size=64)
    hub.fault = "silent"
    host = sharing.HostWeights()
    host.fetch()
    assert "could not be reached" in host.status and "packaged weights" in host.status
    assert npn.simulate(experiment, brain).g_relative_error < 0.7
    for hub.fault in (None, "silent"):
        store.replace({})
        host.fetch()
        assert host.status == f"Using the weights from {REPO}."
        assert npn.simulate(experiment, brain).g_relative_error == pytest.approx(1, abs=1e-3)


def test_deploy_creates_a_gradio_space_with_the_files_of_a_dry_run(hub, command, tmp_path):
    assert command("deploy", "someone/space")[0] == command("deploy", "--dry-run", "space")[0] == 0
    assert (hub.created[0]["type"], hub.created[0]["sdk"]) == ("space", "gradio")
    written = {
        file.relative_to(tmp_path / "space").as_posix() for file in (tmp_path / "space").rglob("*") if file.is_file()
    }
    assert set(hub.repos["someone/space", "main"]) == written > {"app.py", "requirements.txt", "README.md"}


def saved(state):
    torch.save(state, buffer := io.BytesIO())
    return buffer.getvalue()


@pytest.mark.parametrize("name", published.MODELS)
def test_a_published_denoiser_downloads_once_and_runs_in_its_real_architecture(name, hub, brain):
    model, lines = published.MODELS[name], []
    state = {key: (0.1 * value).half() for key, value in model.make().state_dict().items()}
    hub.repos[model.repo, "main"] = {model.file: saved({"params": state} if name == "restormer" else state)}
    published.fetch(name, lines.append)
    result = npn.reconstruct(npn.Experiment(npn.MRI(), size=33, iterations=1, solver="pnp-admm", denoiser=name), brain)
    assert result.npn.image.isfinite().all() and hub.downloads() == 1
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
    with pytest.raises(npn.InputError, match=r"DRUNet needs a download.*other denoisers work offline"):
        npn.reconstruct(experiment.replace(denoiser="drunet"), brain)
    assert npn.reconstruct(experiment, brain).iterations == 1
