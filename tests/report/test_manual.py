"""The tutorial prints what it says it does, and the gallery is complete."""

import re
from pathlib import Path

import fmpy
import pytest

from support.examples import EXAMPLES

DOCS = Path(__file__).parents[2] / "docs"


def test_the_tutorial_runs_and_prints_what_it_shows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    page, names = (DOCS / "tutorial.md").read_text("utf-8"), {}
    blocks = re.findall(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", page, re.DOTALL)
    assert len(blocks) == page.count("```python")
    for code, shown in blocks:
        exec(code, names)
        assert capsys.readouterr().out == shown
    run = fmpy.simulate_fmu("controller.fmu", stop_time=0.1, start_values={"angle": 0.1})
    assert run["force"][-1] == pytest.approx(-0.1 * names["K"][0, 1])
    assert {"cart_pole.fmu", "cart_pole_linear.fmu", "cart_pole.html"} <= {
        path.name for path in tmp_path.iterdir()
    }


def test_the_gallery_has_a_picture_of_every_example():
    pictured = re.findall(r'src="images/(\w+)\.svg"', (DOCS / "gallery.md").read_text("utf-8"))
    assert sorted(pictured) == EXAMPLES
    assert [name for name in pictured if not (DOCS / "images" / f"{name}.svg").exists()] == []
