import numpy as np
import pytest
from PIL import Image

import npn_demo as npn
from npn_demo.research.image_sets import ImageSets
from npn_demo.research.paper import Chart, Paired, Row, Table, evidence, run_study

pytestmark = pytest.mark.usefixtures("rough_network")
EXPERIMENT = npn.Experiment(npn.MRI(), size=32, iterations=8)


@pytest.fixture(scope="module")
def images():
    return [npn.load_sample(name) for name in ("brain-axial", "brain-coronal")]


@pytest.mark.slow
@pytest.mark.usefixtures("few_iterations")
def test_the_margin_is_over_the_best_solver_that_has_no_g(images):
    missing, _, _, margin, title = evidence.margin(EXPERIMENT, images[:1], None)
    problem = npn.simulate(EXPERIMENT, images[0])
    runs = {
        solver: npn.solve(problem, solver=solver, gamma=0, iterations=None).baseline.psnr
        for solver in ("pnp-fista", "red-fista", "sparse-fista", "pnp-admm", "unrolled")
    }
    best = max(runs, key=lambda solver: max(runs[solver]))
    expected = npn.reconstruct(EXPERIMENT, images[0]).npn.psnr[-1] - max(runs[best])
    assert margin.differences[0] == pytest.approx(expected, abs=0.01)
    assert best.split("-")[-1] in title.lower()
    assert missing in ("87%", "88%")


@pytest.mark.parametrize(("zone", "end"), [([], 0), ([2, 3], 0), ([1, 2, 3], 3), ([1, 2, 7, 8], 2)])
def test_the_observed_zone_ends_at_its_first_gap(zone, end):
    assert evidence.first_stretch(zone) == end


@pytest.mark.slow
def test_the_zones_and_the_warm_start_agree_with_single_runs(images):
    cold, warm = ([npn.reconstruct(EXPERIMENT.replace(warm_start=s), x) for x in images] for s in ("off", "both"))
    ends = [len(result.predicted_ciz) - evidence.first_stretch(result.observed_ciz) for result in cold]
    assert evidence.zone_ends(EXPERIMENT, images, None)[2].differences.tolist() == ends
    adds = [result.npn.psnr[-1] - result.baseline.psnr[-1] for result in warm]
    assert evidence.term_or_start(EXPERIMENT, images, None)[4].differences == pytest.approx(adds, abs=0.02)


@pytest.mark.slow
def test_a_difference_has_its_standard_error_and_a_chart_is_drawn(tmp_path):
    Image.new("L", (40, 40), 90).save(tmp_path / "a.png")
    rows = [Row(f"T, {n}", "mri", lambda *_, n=n: [f"{n}%", Paired(np.array([1.0, 2, 3, 6]))]) for n in (50, 75)]
    table = Table("t", "T", ("missing", "margin"), rows, chart=Chart(0, 1, "x", "y"))
    text = run_study([table], None, ImageSets(None, {"mri": tmp_path / "a.png"}), None, tmp_path / "out", print)
    assert f"3.00 ± {(14 / 3 / 4) ** 0.5:.2f}" in text
    assert Image.open(tmp_path / "out" / "t.png").width > 500


@pytest.mark.slow
@pytest.mark.usefixtures("short_validation")
def test_the_two_targets_are_trained_alike_on_images_that_are_not_scored(tmp_path, photo, monkeypatch):
    tiles = (255 * photo.mean(0)[:128, :128]).byte().unfold(0, 32, 32).unfold(1, 32, 32).flatten(0, 1)
    (tmp_path / "cifar10").mkdir()
    for name, part in (("train", tiles[:12]), ("val", tiles[12:])):
        np.save(tmp_path / "cifar10" / name, part.numpy())
    trained, train = [], evidence.train
    monkeypatch.setattr(evidence, "train", lambda *given, **more: trained.append(train(*given, **more)) or trained[-1])
    monkeypatch.setattr(evidence, "_STEPS", 2)
    sets, experiment = ImageSets(tmp_path, {}), npn.Experiment(npn.SinglePixel(), iterations=5)
    assert sets.to_train_on("single-pixel") == tmp_path / "cifar10" / "train.npy"
    columns = evidence.sx_or_x(1, experiment, images := sets.images("single-pixel", 1), sets)
    G, W = (checkpoint.header.recipe for checkpoint in trained)
    assert (G.role, W.role, G.seed, G.steps) == ("g", "direct", 1, 2)
    assert G.replace(role="direct") == W
    alone = [npn.reconstruct(experiment.replace(gamma="tuned"), images[0], each).npn.psnr[-1] for each in trained]
    assert columns[-2].differences == pytest.approx([alone[0] - alone[1]], abs=0.02)
