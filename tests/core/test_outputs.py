import os
from pathlib import Path

import pytest
from support.mishaps import contents, mishaps, needs_fork

from npn_demo import InputError
from npn_demo.core import Output, OutputKind

SET = OutputKind("a run", b"lists", lambda index: index.read_text().split())
TABLE = OutputKind("a table", b"psnr")
OLD = {"a": b"old a", "stale": b"old", "index": b"lists a stale"}
NEW = {"a": b"new a", "b": b"new b", "index": b"lists a b"}
MINE = {"notes.txt": b"mine"}


def write(folder, files, inputs=()):
    beside = dict(files)
    Output(Path(folder, "index"), SET, inputs).write(beside.pop("index"), beside)


def status_of(act, *arguments):
    try:
        act(*arguments)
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
@pytest.mark.parametrize("mishap", ["full", pytest.param("kill", marks=pytest.mark.slow)])
@pytest.mark.slow
def test_a_set_of_files_changes_whole_or_not_at_all(folder, mishap):
    for _ in mishaps(lambda: status_of(write, folder, NEW), mishap, folder):
        seen = contents(folder)
        assert seen in (OLD | MINE, NEW | MINE) or (mishap == "kill" and "index" not in seen)
        with Output(folder / "index", SET):
            pass
        assert (contents(folder), contents(folder / "index.earlier-1")) in ((OLD | MINE, {}), (NEW | MINE, OLD))
        assert not list(folder.rglob(".*"))
    assert contents(folder) == NEW | MINE


@needs_fork
@pytest.mark.parametrize("mishap", ["full", pytest.param("kill", marks=pytest.mark.slow)])
@pytest.mark.slow
def test_one_file_is_never_absent_or_partial_and_the_earlier_one_is_never_lost(folder, mishap):
    (file := folder / "t.csv").write_bytes(b"psnr 1")
    for _ in mishaps(lambda: status_of(Output(file, TABLE).write, b"psnr 2"), mishap, folder):
        seen = contents(folder)
        assert seen["t.csv"] == b"psnr 1" or (seen["t.csv"], seen["t.earlier-1.csv"]) == (b"psnr 2", b"psnr 1")


def test_the_folder_is_never_moved_and_folders_inside_stay(folder):
    before = folder.stat().st_ino
    write(folder / "inner", NEW)
    write(folder, NEW)
    assert folder.stat().st_ino == before
    assert contents(folder / "inner") == NEW
    assert contents(folder / "index.earlier-1") == OLD


def test_an_input_and_a_users_own_file_are_never_replaced(folder):
    for files, inputs, cause in (
        (NEW, [os.fspath(folder / "../out/a")], "is an input"),
        (NEW, [folder / "stale"], "is an input"),
        ({"notes.txt": b"ours"} | NEW, [], "is not part of a run"),
    ):
        with pytest.raises(InputError, match=cause):
            write(folder, files, inputs)
    for name, cause in (("notes.txt", "is not a table"), ("", "is a folder"), ("a/b", "'a' is a file")):
        with pytest.raises(InputError, match=cause):
            Output(folder / name, TABLE)
    assert contents(folder) == OLD | MINE
    write(folder, NEW | {"a": b"old a"} | MINE, [folder / "a"])
    assert contents(folder) == NEW | {"a": b"old a"} | MINE


def test_only_an_unchanged_result_of_the_same_request_is_replaced(tmp_path):
    file, said = tmp_path / "t.csv", []
    with Output(file, TABLE, report=said.append) as output:
        output.write(b"psnr 1")
        output.write(b"psnr 2")
        assert contents(tmp_path) == {"t.csv": b"psnr 2"}
        file.write_bytes(b"psnr 2, edited")
        output.write(b"psnr 3")
    assert said == [f"The earlier result is kept in {tmp_path / 't.earlier-1.csv'}."]
    Output(file, TABLE).write(b"psnr 3")
    with Output(file, TABLE) as resumed:
        resumed.adopt()
        resumed.write(b"psnr 4")
    for data in (b"psnr 5", b"psnr 4", b"psnr 5"):
        Output(file, TABLE).write(data)
    kept = [contents(tmp_path).get(f"t.earlier-{number}.csv") for number in (1, 2, 3, 4)]
    assert kept == [b"psnr 2, edited", b"psnr 4", b"psnr 5", None]


def test_a_second_writer_is_refused_and_a_command_that_writes_nothing_leaves_nothing(tmp_path):
    file = tmp_path / "new/folder/t.csv"
    with Output(file, TABLE), pytest.raises(InputError, match="Another command is writing"):
        Output(file, TABLE).write(b"psnr")
    assert not list(tmp_path.iterdir())
