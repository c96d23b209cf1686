import json
from pathlib import Path

import pytest

from support.command import PENDULUM

OWN_JOINT = """
from fmu_builder import Joint
class Wobble(Joint):
    def placement(self, q):
        return {}["turn"]
model.add(Wobble("wobble", bob, model.add(RigidBody("tip", 1))))
"""


@pytest.mark.parametrize(
    ("text", "start", "quoted"),
    [
        (PENDULUM.replace("mass=m", "mass=mm"), "line 7: NameError: name 'mm'", "mass=mm"),
        (PENDULUM.replace("mass=m", "mass=-1"), "line 7: The mass of RigidBody 'bob'", "mass=-1"),
        (PENDULUM.replace("mass=m,", "mass=m m,"), "line 7: SyntaxError", "mass=m m"),
        (PENDULUM + "import json\njson.loads('{')", "line 10: JSONDecodeError", "json.loads"),
        (PENDULUM + "raise SystemExit", "line 9: The file ends the program", "raise SystemExit"),
        (PENDULUM + OWN_JOINT, "line 13: KeyError: 'turn'", "return {}"),
    ],
    ids=["name", "model", "syntax", "in a library", "exit", "during assembly"],
)
def test_a_fault_is_one_message_with_the_users_line(run, text, start, quoted):
    Path("broken.py").write_text(text)
    *_, message, line = run("linearize broken.py", status=1).stderr.splitlines()
    assert message.startswith(f"error: broken.py, {start}")
    assert quoted in line


def test_a_fault_in_a_neighbour_names_the_neighbour(run):
    Path("faulty_sizes.py").write_text("length = 1\nwidth = length / 0\n")
    Path("broken.py").write_text("import faulty_sizes\n" + PENDULUM)
    assert "faulty_sizes.py, line 2: ZeroDivision" in run("linearize broken.py", status=1).stderr


def test_a_file_without_a_model_is_told_what_to_assign(run):
    Path("other.py").write_text(PENDULUM.replace("model", "robot"))
    assert "has no `model`. Assign 'robot'" in run("linearize other.py", status=1).stderr


def test_the_main_block_does_not_run(run):
    Path("script.py").write_text(PENDULUM + "if __name__ == '__main__':\n    1 / 0\n")
    assert "Poles" in run("linearize script.py").stdout


@pytest.mark.parametrize(
    ("encoding", "declaration", "name"),
    [
        ("utf-8-sig", "", "épaule"),
        ("utf-16", "", "épaule"),
        ("cp1252", "", "épaule"),
        ("cp1251", "# coding: cp1251\n", "плечо"),
    ],
)
def test_a_model_file_may_be_saved_in_any_encoding(run, encoding, declaration, name):
    text = declaration + PENDULUM.replace('"hinge"', f'"{name}"')
    Path("arm.py").write_text(text, encoding, newline="\r\n")
    assert json.loads(run("linearize arm.py --json").stdout)["states"][0] == f"{name}.q"
