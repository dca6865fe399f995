import zipfile

import numpy as np
import pytest

import npn_demo as npn
from npn_demo.io import Collection
from npn_demo.training import from_files

PNG = npn.sample_path("shepp-logan").read_bytes()


def make_zip(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return path


def test_unreadable_files_are_listed_and_skipped_and_clutter_is_ignored(tmp_path):
    members = {"a/1.png": PNG, "b/1.png": PNG, "notes.txt": b"hello", "__MACOSX/a/._1.png": b"x", ".DS_Store": b"x"}
    collection = Collection([make_zip(tmp_path / "set.bin", members)])
    assert [name for name, _ in collection] == ["a/1.png", "b/1.png"]
    assert len(collection.skipped) == 1
    assert "'notes.txt'" in collection.skipped[0]


@pytest.mark.parametrize("name", ["../up.png", "/root.png", "C:\\drive.png", "a\\..\\..\\up.png"])
def test_a_zip_with_an_escaping_path_is_refused_before_anything_is_read(name, tmp_path):
    with pytest.raises(npn.InputError, match="leads outside"):
        next(iter(Collection([make_zip(tmp_path / "set.zip", {"fine.png": PNG, name: PNG})])))


@pytest.mark.parametrize(
    ("limit", "value", "cause"), [("TRAINING_BYTES", 1_000_000, "limit of 1 MB"), ("TRAINING_FILES", 2, "limit of 2")]
)
def test_a_zip_past_a_limit_is_refused_before_anything_is_read(limit, value, cause, tmp_path, monkeypatch):
    monkeypatch.setattr(f"npn_demo.io.folders.{limit}", value)
    with pytest.raises(npn.InputError, match=cause):
        next(iter(Collection([make_zip(tmp_path / "set.zip", {"a.png": PNG, "b.png": PNG, "c": bytes(2_000_000)})])))


def test_a_stack_of_thumbnails_is_a_data_set_and_validation_holds_out_whole_files(tmp_path):
    np.save(tmp_path / "thumbnails.npy", np.zeros((30, 32, 32), np.uint8))
    train, val = from_files([tmp_path], "single-pixel").split(seed=0)
    assert (len(train.images), len(val.images)) == (27, 3)
    assert not {picture.file for picture in train.images} & {picture.file for picture in val.images}


def test_an_empty_folder_says_so(tmp_path):
    with pytest.raises(npn.InputError, match="no readable image"):
        list(Collection([tmp_path]))
