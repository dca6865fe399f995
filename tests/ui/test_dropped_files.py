"""What the server makes of dropped files."""

import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from pydicom.data import get_testdata_file
from support.dropped import coil_k_space, kernel, photo, picture, sinogram

import npn_demo as npn
from npn_demo.storage import run_files, zipped
from npn_demo.ui.inputs import read_request
from npn_demo.ui.serving import PRIVATE, Visitor
from npn_demo.ui.tabs.uploads import receive


@pytest.fixture
def visitor():
    yield (visitor := Visitor())
    visitor.close()


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, stripes = tmp_path_factory.mktemp("dropped"), np.tile(np.arange(48) % 3 > 0, (48, 1))
    for name in ("cat.png", "dark street.jpg", "face mask.png"):
        photo(folder / name)
    for name, values in {"k1.png": kernel(), "psf.png": kernel(41), "k2.png": kernel(41), "m.png": stripes}.items():
        picture(values * 1.0, folder / name)
    arrays = {"scan": coil_k_space(), "other": coil_k_space(), "sens_maps": coil_k_space(), "lines": stripes[0]}
    arrays |= {"counts": np.exp(-sinogram()), "Flat_01": np.ones((2, 32)), "dark": np.zeros(32)}
    for name, values in arrays.items():
        np.save(folder / name, values)
    np.savetxt(folder / "list.csv", np.arange(45) * 4.0)
    np.savetxt(folder / "budget.csv", np.arange(15).reshape(5, 3), delimiter=",")
    return folder


@pytest.mark.parametrize(
    ("names", "task", "measured", "expected"),
    [
        (["cat.png"], "mri", False, ["image"]),
        (["dark street.jpg"], "ct", True, ["image"]),
        (["face mask.png"], "inpainting", True, ["image"]),
        (["k1.png"], "deblur", True, ["kernel"]),
        (["psf.png"], "mri", False, ["kernel"]),
        (["k2.png"], "deblur", True, ["kernel?"]),
        (["k1.png"], "mri", True, ["kernel?"]),
        (["m.png"], "inpainting", False, ["mask?"]),
        (["budget.csv"], "mri", True, ["measurement?"]),
        (["other.npy"], "mri", True, ["measurement"]),
        (["sens_maps.npy"], "mri", True, ["coil_maps"]),
        (["list.csv"], "ct", True, ["angles"]),
        (["k2.png", "cat.png"], "mri", False, ["kernel", "measurement"]),
        (["cat.png", "m.png"], "mri", False, ["measurement", "mask"]),
        (["sens_maps.npy", "lines.npy", "scan.npy"], "ct", False, ["coil_maps", "mask", "measurement"]),
        (["scan.npy", "other.npy"], "mri", False, ["measurement", "coil_maps?"]),
        (
            ["dark.npy", "counts.npy", "Flat_01.npy", "list.csv"],
            "mri",
            False,
            ["dark", "measurement", "flat", "angles"],
        ),
    ],
    ids=str,
)
def test_each_file_gets_its_role_or_a_question(names, task, measured, expected, files, visitor):
    offers = receive([files / name for name in names], {"task": task, "measured": measured}, visitor, PRIVATE)["offers"]
    assert [offer["roles"][0] + "?" * (not offer["sure"]) for offer in offers] == expected


def test_a_refused_file_leaves_the_last_one_in_place_and_unused_ones_go(visitor, files, tmp_path):
    (offer,) = receive([files / "cat.png"], {}, visitor, PRIVATE)["offers"]
    np.savez_compressed(packed := tmp_path / "packed.npz", kspace=np.zeros((512, 512), complex))
    (half := tmp_path / "k.cfl").write_bytes(bytes(8))
    for file, cause in ((packed, "limit"), (half, "half of a BART pair"), (files / "list.csv", "with a sinogram")):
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
    assert offer["roles"][0] == "image"
    assert offer["sure"]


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
