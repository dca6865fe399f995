"""What the server makes of dropped files."""

import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from pydicom.data import get_testdata_file
from support.dropped import coil_k_space, kernel, photo, picture, sinogram

import npn_demo as npn
from npn_demo.storage import run_files, zipped
from npn_demo.ui.inputs import read_request
from npn_demo.ui.serving import PRIVATE, Visitor, Visitors
from npn_demo.ui.tabs.uploads import receive


@pytest.fixture
def visitor():
    yield (visitor := Visitor())
    visitor.close()


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, stripes = tmp_path_factory.mktemp("dropped"), np.tile(np.arange(48) % 3 > 0, (48, 1))
    for name in ("cat.png", "im1_kernel1_img.png"):
        photo(folder / name)
    Image.open(npn.sample_path("cat")).resize((48, 40)).save(folder / "dark mask.jpg")
    for name, values in {"k1.png": kernel(), "k2.png": kernel(41), "m.png": stripes}.items():
        picture(values * 1.0, folder / name)
    arrays = {"scan": coil_k_space(), "sens_maps": coil_k_space(), "lines": stripes[0]}
    arrays |= {"counts": np.exp(-sinogram()), "dark": np.zeros(32)}
    for name, values in arrays.items():
        np.save(folder / name, values)
    np.savetxt(folder / "list.csv", np.arange(45) * 4.0)
    np.savetxt(folder / "budget.csv", np.arange(15).reshape(5, 3), delimiter=",")
    return folder


PHOTO, MASKS = ["restore", "enlarge", "image"], ["mask", "mri_mask", "pixel_mask"]
GREY = [*PHOTO, "sinogram", "flat", "dark"]


@pytest.mark.parametrize(
    ("name", "evident", "possible"),
    [
        ("cat.png", [], GREY),
        ("im1_kernel1_img.png", [], GREY),
        ("dark mask.jpg", [], PHOTO),
        ("k1.png", ["kernel"], []),
        ("k2.png", ["kernel"], GREY),
        ("m.png", MASKS, GREY),
        ("budget.csv", [], ["sinogram", "flat", "dark", "kernel"]),
        ("sens_maps.npy", ["measurement"], ["coil_maps"]),
        ("lines.npy", ["mask"], []),
        ("list.csv", ["angles"], []),
        ("dark.npy", [], ["flat", "dark", "angles"]),
    ],
)
def test_a_file_s_roles_follow_from_its_content_and_not_its_name(name, evident, possible, files, visitor):
    (offer,) = receive([files / name], {"task": "ct"}, visitor, PRIVATE)["offers"]
    assert (offer["evident"], offer["roles"]) == (evident, evident + possible)


@pytest.mark.parametrize(
    "names", [["k2.png", "im1_kernel1_img.png"], ["m.png", "cat.png"], ["list.csv", "dark.npy", "counts.npy"]], ids=str
)
def test_the_image_or_the_scan_is_asked_about_first(names, files, visitor):
    assert receive([files / name for name in names], {}, visitor, PRIVATE)["offers"][0]["name"] == names[-1]


def test_a_reloaded_tab_gets_its_files_and_network_back_and_no_other_browser_does(files):
    visitors = Visitors()
    before, after, stranger = map(visitors.get, "abc")
    after.owner, before.g = before.owner, {"id": "mine"}
    (offer,) = receive([files / "cat.png"], {}, before, PRIVATE)["offers"]
    before.add_file("g", files / "list.csv")
    visitors.leave("a")
    assert visitors.reclaim(stranger, keys := [offer["id"], "mine", "gone"]) == []
    assert visitors.reclaim(after, keys) == keys[:2]
    visitors.drop("a")
    source = read_request({"image": "upload", "files": {"image": offer["id"]}, "own_g": True}, after)[1]
    assert [file.read_bytes() for file in source.files()] == [(files / n).read_bytes() for n in ("cat.png", "list.csv")]
    visitors.drop("b")


def test_a_trajectory_is_an_upload_or_one_of_two_words_and_never_a_path(files, visitor):
    (offer,) = receive([files / "scan.npy"], {}, visitor, PRIVATE)["offers"]
    asked = {"image": "measurement", "files": {"measurement": offer["id"]}}
    for stated, taken in (("golden", "golden"), (str(files / "scan.npy"), None)):
        assert read_request(asked | {"scan": {"trajectory": stated}}, visitor)[1].trajectory == taken


def test_a_refused_file_leaves_the_last_one_in_place_and_unused_ones_go(visitor, files, tmp_path):
    (offer,) = receive([files / "cat.png"], {}, visitor, PRIVATE)["offers"]
    np.savez_compressed(packed := tmp_path / "packed.npz", kspace=np.zeros((512, 512), complex))
    (half := tmp_path / "k.cfl").write_bytes(bytes(8))
    for file, cause in ((packed, "limit"), (half, "half of a BART pair")):
        with pytest.raises(npn.InputError, match=cause):
            receive([file], {"held": [offer["id"]]}, visitor, replace(PRIVATE, upload_bytes=10**6))
    kept = read_request({"image": "upload", "files": {"image": offer["id"]}}, visitor)[1].image
    assert kept.read_bytes() == (files / "cat.png").read_bytes()
    receive([files / "scan.npy"], {"held": []}, visitor, PRIVATE)
    assert not kept.exists()
    assert len(visitor.files) == 1


@pytest.mark.parametrize("limit", [PRIVATE.upload_bytes, 10**6])
def test_a_dicom_with_a_tiff_preamble_is_an_image(limit, visitor, tmp_path):
    with open(get_testdata_file("CT_small.dcm", download=False), "rb") as opened:
        (file := tmp_path / "slice").write_bytes(opened.read())
    assert file.read_bytes()[:4] == b"II*\x00"
    (offer,) = receive([file], {"task": "ct"}, visitor, replace(PRIVATE, upload_bytes=limit))["offers"]
    assert offer["roles"] == offer["evident"] == ["image"]


def test_a_zip_whose_run_names_a_file_outside_it_is_refused(visitor, files, tmp_path):
    experiment, source = npn.Experiment(npn.MRI(), size=32, iterations=1), npn.Source(image=files / "cat.png")
    saved = run_files(experiment, source, npn.solve(source.problem(experiment)))
    record = json.loads(saved["run.json"]) | {"source": {"image": str(files / "cat.png")}}
    (file := tmp_path / "run.zip").write_bytes(zipped(saved | {"run.json": json.dumps(record).encode()}))
    with pytest.raises(npn.InputError, match=r"lacks 'cat\.png'"):
        receive([file], {}, visitor, PRIVATE)
    with zipfile.ZipFile(file, "w") as archive:
        for name, data in saved.items():
            archive.writestr(f"out/{name}", data)
    assert receive([file], {}, visitor, PRIVATE)["open"]["image"] == "upload"
