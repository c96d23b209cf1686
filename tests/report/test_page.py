"""Whole reports: what they say, and that they work in a browser with no network."""

import base64
import html
import re
from xml.etree import ElementTree

import numpy as np
import pytest

import fmu_builder as fb
from fmu_builder.report.page import write_report
from support.browser import CHROMIUM, browser
from support.examples import example, namespace

HOSTILE = '<img src=x onerror="alert(1)"></script>$\\bad{{7*7}}&amp;é'


def sections(path):
    """The text of each section, by its title."""
    found = re.findall(r"<h2>(.*?)</h2>(.*?)</section>", path.read_text("utf-8"), re.DOTALL)
    return {
        title: " ".join(html.unescape(re.sub("<[^>]*>", " ", body)).split())
        for title, body in found
    }


def hostile():
    model = fb.Model(HOSTILE, gravity=(0, -9.81, 0))
    mass = model.parameter(f"m{HOSTILE}", 2, unit=HOSTILE)
    bob = model.add(fb.RigidBody(HOSTILE, mass, com=(0, -1, 0)))
    effort = model.input(f"u{HOSTILE}", unit=HOSTILE)
    hinge = model.add(fb.Revolute(HOSTILE, model.ground, bob, effort=effort, damping=1))
    model.output(f"_{HOSTILE}", hinge.q, unit=HOSTILE)
    return model


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reports")
    models = {name: example(name) for name in ("cart_pole", "double_four_bar", "khang_link")}
    return {
        name: write_report(model, folder / f"{name}.html", time_limit=600)
        for name, model in (models | {"hostile": hostile()}).items()
    }


@pytest.fixture(scope="module")
def tab():
    if CHROMIUM is None:
        pytest.skip("chromium is not installed")
    with browser() as opened:
        yield opened


def test_the_cart_poles_report_has_every_part(pages):
    text = sections(pages["cart_pole"])
    assert 'class="missing"' not in pages["cart_pole"].read_text("utf-8")
    pole = np.sqrt(9.81 * 1.2 / 0.5)
    assert f"{pole:.6g} {pole / 2 / np.pi:.6g} -1 unstable" in text["Poles"]
    assert f"doubles in {np.log(2) / pole:.3g} s" in text["Mode shapes"]
    assert "hinge.v 0 23.544 0 0" in text["Matrices"]
    assert "hinge.v 0 g ( M + m ) M l 0 0" in text["Closed form"]
    assert "From force (N)" in text["Bode plots"]
    assert (
        "1 0 yes, through 'force' yes, through 'x' 2" in text["Controllability and observability"]
    )
    assert text["How far the linear model holds"].count("is within 5% while hinge.q moves") == 2


@pytest.mark.parametrize("name", ["cart_pole", "double_four_bar", "khang_link", "hostile"])
def test_a_report_opens_without_the_network_or_a_complaint(tab, pages, name):
    tab.open(pages[name])
    assert tab.evaluate("document.images.length") >= 3
    assert tab.evaluate("[...document.images].every(image => image.naturalWidth > 100)")
    assert tab.evaluate("document.querySelector('math').getBoundingClientRect().height") > 5
    assert tab.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert tab.requests == [pages[name].as_uri()]
    assert tab.complaints == []


def test_the_browser_would_notice_a_request_or_an_error(tab, tmp_path):
    page = tmp_path / "bad.html"
    page.write_text('<img src="absent.png"><script>undefinedName</script>')
    tab.open(page)
    assert len(tab.requests) == 2 and len(tab.complaints) >= 1


def test_every_drawing_moves_and_the_slider_sets_the_time(tab, pages):
    tab.open(pages["khang_link"])
    lengths = """(async (time) => {
        setPaused(true);
        for (const svg of drawings) svg.setCurrentTime(time);
        await new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)));
        const height = path => path.getBBox().y + 2 * path.getBBox().height;
        return drawings.map(svg => height(svg.querySelector('[stroke="#e0812f"]')));
    })"""
    before, after = (np.array(tab.evaluate(f"{lengths}({time})")) for time in (0, 4.9))
    assert len(before) == 4 and np.all(np.abs(after - before) > 3)
    clock, end = tab.evaluate("""{
        const controls = document.querySelector('.controls'), slider = controls.children[0];
        slider.value = 500;
        slider.dispatchEvent(new Event('input'));
        [controls.children[1].textContent, +controls.dataset.end]
    }""")
    assert clock == f"t = {end / 2:#.3g} s"
    assert tab.evaluate("button.click(); button.textContent") == "Pause"


def test_markup_in_a_name_stays_text(tab, pages):
    tab.open(pages["hostile"])
    assert tab.evaluate("document.querySelector('h1').textContent") == HOSTILE
    assert tab.evaluate("[document.scripts.length, document.querySelector('[onerror]')]") == [
        1,
        None,
    ]
    assert f"m{HOSTILE}" in tab.evaluate(
        "[...document.querySelectorAll('mi')].map(e => e.textContent)"
    )


def test_markup_in_a_name_stays_text_in_the_charts(pages):
    charts = re.findall(r'base64,([^"]+)', pages["hostile"].read_text("utf-8"))
    texts = ["".join(ElementTree.fromstring(base64.b64decode(c)).itertext()) for c in charts]
    assert all("_<img src=x onerror=" in text for text in texts[1:]) and len(texts) == 5


def test_a_model_with_no_input_says_why_it_has_no_bode_plot(pages):
    text = sections(pages["double_four_bar"])
    assert text["Bode plots"] == "The model has no input, so it has no Bode plot."
    assert "Not controllable: the model has no input" in text["Controllability and observability"]


def test_a_model_with_no_a_keeps_its_modes_and_says_what_is_missing(tmp_path):
    model = example("turning_hub_arm")
    text = sections(write_report(model, tmp_path / "r.html", parameters={"elbow_mass": 0}))
    assert "Mode 1:" in text["Mode shapes"] and "stiffness shoulder.q elbow.q" in text["Matrices"]
    for title in (
        "Simulated motion",
        "Controllability and observability",
        "How far the linear model holds",
    ):
        assert "There is no A" in text[title] and "moves no mass" in text[title]


def test_a_model_with_no_state_still_shows_its_motion(tmp_path):
    model = fb.Model("crank")
    arm = model.add(fb.RigidBody("arm", 1, com=(1, 0, 0)))
    model.add(fb.Revolute("drive", model.ground, arm, motion=3 * model.time))
    text = sections(write_report(model, tmp_path / "r.html"))
    assert "2 s of the nonlinear model" in text["Simulated motion"]
    for title in ("Poles", "Mode shapes", "Closed form", "How far the linear model holds"):
        assert "no state" in text[title]


def test_a_discrete_model_of_numbers_has_the_linear_parts(tmp_path):
    linear = fb.linearize(example("cart_pole")).discretize(0.01)
    text = sections(write_report(linear, tmp_path / "r.html"))
    assert "δx[k+1]" in text["Matrices"] and "4.85222" in text["Poles"]
    assert "the inputs reach every state" in text["Controllability and observability"]
    assert "From force" in text["Bode plots"] and "numbers only" in text["Mode shapes"]


def test_a_large_model_out_of_time_is_small_and_says_what_it_left_out(tmp_path):
    model = namespace("flexible_hub")["build"](elements=16)
    text = sections(path := write_report(model, tmp_path / "r.html", time_limit=0))
    assert path.stat().st_size < 1_000_000
    assert "A, 66 × 66, is too large" in text["Matrices"] and "too large" in text["Closed form"]
    assert "12 of 33 are drawn" in text["Mode shapes"]
    assert "time_limit" in text["Simulated motion"]
    assert "within" not in text["How far the linear model holds"]


def test_a_given_motion_is_shown(tmp_path):
    model = example("cart_pole")
    run = fb.simulate(model, 0.7, {"force": 1})
    text = sections(write_report(model, tmp_path / "r.html", motion=run, time_limit=0))
    assert "0.7 s of the nonlinear model" in text["Simulated motion"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"time_limit": -1}, "zero or more"),
        ({"time_limit": "long"}, "time_limit"),
        ({"motion": {"x": [0, 1]}}, "result of simulate"),
        ({"parameters": {"m": 1}}, "Pass them to linearize"),
    ],
)
def test_a_bad_request_is_named_and_writes_nothing(tmp_path, options, words):
    with pytest.raises(fb.FmuBuilderError, match=words):
        write_report(fb.linearize(example("cart_pole")), tmp_path / "r.html", **options)
    assert not list(tmp_path.iterdir())
