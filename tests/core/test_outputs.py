import os

import pytest
from support.mishaps import contents, mishaps, needs_fork

from npn_demo.core import swapping
from npn_demo.core.errors import InputError
from npn_demo.core.outputs import OutputFolder, check_output, keep_earlier

OLD = {"a": b"old a", "stale": b"old", "index": b"a stale index"}
NEW = {"a": b"new a", "b": b"new b", "index": b"a b index"}
MINE = {"notes.txt": b"mine"}


def listed(folder):
    return (folder / "index").read_text().split() if (folder / "index").exists() else []


def write(folder, files, inputs=()):
    try:
        OutputFolder(folder, "run", listed, inputs).write(files)
    except InputError as error:
        assert "Free some space" in str(error)
        return 2
    return 0


@pytest.fixture
def folder(tmp_path):
    write(tmp_path / "out", OLD)
    (tmp_path / "out/notes.txt").write_bytes(b"mine")
    return tmp_path / "out"


@needs_fork
@pytest.mark.parametrize("mishap", ["kill", "full"])
@pytest.mark.parametrize("in_one_call", [True, False])
def test_a_set_of_files_changes_whole_or_not_at_all(folder, mishap, in_one_call, monkeypatch):
    if not in_one_call:
        monkeypatch.setattr(swapping, "_can_move", lambda _: False)
    for _ in mishaps(lambda: write(folder, NEW), mishap, folder):
        seen = contents(folder)
        assert seen in (OLD | MINE, NEW | MINE) or (mishap == "kill" and "index" not in seen)
        OutputFolder(folder, "run", listed)
        assert contents(folder) in (OLD | MINE, NEW | MINE) and not list(folder.parent.rglob(".*"))
    assert contents(folder) == NEW | MINE and not list(folder.parent.rglob(".*"))


def test_the_folder_that_we_stand_in_stays_and_so_do_folders_inside(folder, monkeypatch):
    monkeypatch.chdir(folder)
    write(".", NEW)
    assert contents(".") == NEW | MINE and folder.samefile(".")
    monkeypatch.chdir(folder.parent)
    write(folder / "inner", NEW)
    write(folder, OLD)
    assert contents(folder) == OLD | MINE and contents(folder / "inner") == NEW


def test_an_input_and_a_strangers_file_are_never_replaced(folder):
    for files, inputs, cause in (
        (NEW, [folder / "../out/a"], "is an input"),
        (NEW, [folder / "stale"], "is an input"),
        ({"notes.txt": b"ours"} | NEW, [], "not as an earlier run wrote it"),
    ):
        with pytest.raises(InputError, match=cause):
            OutputFolder(folder, "run", listed, inputs).write(files)
    assert contents(folder) == OLD | MINE
    write(folder, NEW | {"a": b"old a"}, [folder / "a"])
    assert contents(folder)["b"] == b"new b"


def test_one_file_replaces_only_its_own_kind(folder):
    def check(name, inputs=()):
        return check_output(folder / name, "a result", lambda file: file.read_bytes().startswith(b"old"), inputs)

    assert check("a") and check("new/folder/a")
    for name, cause in (("notes.txt", "is not a result"), ("", "is a folder"), ("a/b", "'a' is a file")):
        with pytest.raises(InputError, match=cause):
            check(name)
    with pytest.raises(InputError, match="is an input"):
        check("a", [os.fspath(folder / "a")])


def test_each_earlier_version_is_kept_once(folder):
    file, kept = folder / "g.safetensors", []
    assert keep_earlier(file) is None
    for data in (b"first", b"second", b"second"):
        file.write_bytes(data)
        kept.append(keep_earlier(file).name)
    assert kept == ["g.earlier-1.safetensors", "g.earlier-2.safetensors", "g.earlier-2.safetensors"]
    assert [(folder / name).read_bytes() for name in kept[:2]] == [b"first", b"second"]
