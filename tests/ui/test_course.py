"""A lecturer's course: the example, each way to get a file wrong, and answers that must not travel."""

import json
import runpy
import shutil
from dataclasses import asdict

import nbformat
import pytest

import npn_demo as npn
from benchmarks.server import ROOT
from npn_demo.cli import host
from npn_demo.ui import Page, read_link
from npn_demo.ui.inputs import read_request
from npn_demo.ui.lessons import load_course
from npn_demo.ui.serving import Visitor

EXAMPLE = ROOT / "docs/course"
FIRST, SECOND, EXERCISES = "lessons/1-slots.md", "lessons/2-all-round.md", "exercises.toml"
ANSWERS = ("loses much less than", "No direction is far", "only an arc that reaches", "bridge the small gaps")


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(EXAMPLE, tmp_path / "mine")


def change(file, old, new):
    """Returns the line that changed."""
    text = file.read_text(encoding="utf-8")
    file.write_text(text.replace(old, new, 1), encoding="utf-8")
    return text[: text.index(old)].count("\n") + 1


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        (FIRST, "+++", "---", "between two lines of"),
        (FIRST, "right = 1", "right = 3", "between 0 and 2"),
        (FIRST, "right = 1", "right = one", "not TOML"),
        (FIRST, "summary =", "sumary =", "Did you mean 'summary'"),
        (FIRST, "angles = 60", "angles = 600", "between 20 and 150"),
        (FIRST, 'task = "ct"', 'task = "cat"', "task 'cat'"),
        (FIRST, 'image = "slots"', 'image = "slot"', "Did you mean 'slots'"),
        (FIRST, '"npn", "verdict"', '"nnp", "verdict"', "panel 'nnp'"),
        (FIRST, "{baseline}", "{basline}", "Did you mean 'baseline'"),
        (FIRST, "{missing}", "{doubt}", "needs a scene with view"),
        (SECOND, '"sparse-view"', '"sparse"', "mask 'sparse'"),
        (SECOND, "{npn_keeps_1}", "{npn_keeps_3}", "3 details"),
        (SECOND, 'view = "plant"', 'view = "plan"', "Did you mean 'plant'"),
        (EXERCISES, 'mask = "sparse-view"', "coils = 2", "coils does not apply"),
        (EXERCISES, "[[exercise]]", "[[exercises]]", "Begin each exercise"),
        ("course.toml", "format_version = 1", "format_version = 2", "Upgrade"),
    ],
)
def test_a_fault_names_its_file_and_line(name, old, new, words, folder):
    line = change(folder / name, old, new)
    with pytest.raises(npn.InputError, match=f"{name}, line {line}: .*{words}"):
        load_course(folder)


def test_a_missing_answer_a_taken_name_and_a_broken_sample_are_named(folder, command):
    change(folder / FIRST, "\n---\n", "\n")
    with pytest.raises(npn.InputError, match=r"1-slots.md, line \d+: The answer is missing"):
        load_course(folder)
    (folder / FIRST).rename(folder / "lessons/race.md")
    with pytest.raises(npn.InputError, match=r"race.md, line 1: Another lesson"):
        load_course(folder, answers=False)
    (folder / "samples/scan.png").write_text("no picture")
    status, _, error = command("serve", "--course", folder)
    assert status == 2
    assert "samples/scan.png" in error


def test_a_lesson_saved_on_windows_reads_the_same_and_its_text_stays_text(folder):
    text = (folder / FIRST).read_text(encoding="utf-8") + "\n<img src=x onerror=alert(1)> `x_{k}`\n"
    (folder / FIRST).unlink()
    (folder / "lessons/10-slots.md").write_bytes(text.replace("\n", "\r\n").encode("utf-8-sig"))
    second, lesson = load_course(folder).lessons
    assert second.name == "all-round"
    assert lesson.replace(answer="") == load_course(EXAMPLE).lessons[0].replace(answer="")
    assert "&lt;img" in lesson.answer
    assert "<code>x_{k}</code>" in lesson.answer


def test_its_sample_is_offered_for_its_family_and_travels_as_a_file():
    course = load_course(EXAMPLE)
    assert (course.samples_for("ct"), course.samples_for("mri")) == (["slots"], [])
    opened = read_link("?task=ct&image=slots", course.samples)
    assert read_request(opened, Visitor(samples=course.samples))[1].image == EXAMPLE / "samples/ct/slots.png"
    assert "sample 'slots'" in read_link("?task=ct&image=slots")["warning"]


@pytest.mark.parametrize("answers", [True, False])
@pytest.mark.slow
def test_withheld_answers_are_not_in_the_page(answers):
    sent = json.dumps(Page(course=load_course(EXAMPLE, answers)).blocks.get_config_file(), default=str)
    assert [words in sent for words in (*ANSWERS, "one half gives the other")] == [answers] * 5
    assert "Slots in four directions" in sent


def test_a_space_serves_the_course_and_holds_no_withheld_answer(folder, command, tmp_path, monkeypatch):
    monkeypatch.setattr(host, "_BESIDE_THE_PACKAGE", ("app.py",))
    monkeypatch.setattr("os.environ", {})
    (folder / "solutions.md").write_text(ANSWERS[0])
    change(folder / EXERCISES, "settings =", f"# {ANSWERS[0]}\nsettings =")
    assert command("deploy", "--dry-run", tmp_path / "space", "--course", folder, "--withhold-answers")[0] == 0
    uploaded = b"".join(file.read_bytes() for file in tmp_path.glob("space/course/**/*") if file.is_file())
    assert not any(words.encode() in uploaded for words in (*ANSWERS, "right ="))
    runpy.run_path(str(tmp_path / "space/app.py"))
    served, wanted = asdict(load_course()), asdict(load_course(folder, answers=False))
    assert all(served[part] == wanted[part] for part in ("title", "answers", "lessons", "exercises"))
    assert list(served["samples"]) == ["slots"]
    assert list(served["handouts"]) == ["homework.ipynb"]


@pytest.mark.slow
@pytest.mark.usefixtures("few_iterations")
def test_the_homework_runs_and_shows_what_its_questions_say():
    nbformat.validate(notebook := nbformat.read(EXAMPLE / "handouts/homework.ipynb", as_version=4))
    names = {}
    exec("\n".join(cell.source for cell in notebook.cells if cell.cell_type == "code"), names)
    along, _, across = names["shares"]
    plain, lost = names["plain"], names["lost"]
    assert along.min() > 0.5 > across.max()
    assert plain.gain > 3
    assert abs(plain.npn.psnr[-1] - lost.npn.psnr[-1]) < 0.5
