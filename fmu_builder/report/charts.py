"""The report's charts, by Matplotlib, as SVG."""

import io
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
from markupsafe import Markup
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from fmu_builder.drawing.shapes import GREY, INK
from fmu_builder.formats.names import printable
from fmu_builder.linear.modes import Mode
from fmu_builder.report.blocks import image

BLUE, RED = "#2f6fb3", "#c63d32"
COLOURS = (BLUE, "#e0812f", "#3c9678", RED, "#8b79c0", "#8c6d4f", "#d06fa8", GREY)
_STYLE: Any = {
    "svg.fonttype": "none",  # The browser then finds a font for any script.
    "svg.hashsalt": "report",
    "text.parse_math": False,
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.xmargin": 0,
    "grid.color": "#e6eaee",
    "lines.linewidth": 1.3,
    "legend.frameon": False,
}
_PLAIN = FuncFormatter(lambda value, _: f"{value:g}")


class Chart:
    """A figure, and after its block the HTML of it."""

    figure: Figure
    html: Markup


@contextmanager
def _chart(width: float, height: float, description: str) -> Iterator[Chart]:
    chart = Chart()
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        mpl.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", "Glyph .* missing")
        chart.figure = Figure((width, height))
        yield chart
        file = io.BytesIO()
        chart.figure.savefig(file, format="svg", metadata={"Date": None, "Creator": None})
    chart.html = image(file.getvalue(), description)


def pole_map(modes: Sequence[Mode]) -> Markup:
    poles = np.array([mode.eigenvalue for mode in modes])
    poles = np.concatenate([poles, poles.conj()])
    sizes = np.abs(poles[poles != 0]) if poles.any() else np.ones(1)
    with _chart(4.2, 3.3, "The poles in the complex plane") as chart:
        axes = chart.figure.add_axes((0.19, 0.15, 0.77, 0.81))
        axes.axvline(0, color=GREY, linewidth=0.8)
        axes.scatter(
            poles.real, poles.imag, c=np.where(poles.real > 0, RED, BLUE), marker="x", zorder=3
        )
        for name, parts in (("x", poles.real), ("y", poles.imag)):
            limit = 1.2 * max(np.abs(parts).max(), sizes.min())
            if limit > 50 * sizes.min():  # Or the slow poles, which matter most, would merge.
                decades = np.arange(np.ceil(np.log10(sizes.min())), np.log10(1.6 * limit))
                ticks = 10 ** decades[:: 1 + (len(decades) - 1) // (3 if name == "x" else 5)]
                getattr(axes, f"set_{name}scale")("symlog", linthresh=ticks[0])
                getattr(axes, f"set_{name}ticks")([*-ticks[::-1], 0, *ticks])
                getattr(axes, f"{name}axis").set_major_formatter(_PLAIN)
                limit *= 1.6
            getattr(axes, f"set_{name}lim")(-limit, limit)
        axes.set(xlabel="real part (1/s)", ylabel="imaginary part (rad/s)")
    return chart.html


def bode(
    title: str, hertz: np.ndarray, curves: Mapping[str, tuple[np.ndarray, np.ndarray]]
) -> Markup:
    """Each curve is a gain in dB and a phase in degrees."""
    legend = 0.2 * ((len(curves) + 1) // 2) + 0.1
    with _chart(5.4, 3.9 + legend, title) as chart:
        top = 3.9 / (3.9 + legend)
        layout = {"left": 0.13, "right": 0.96, "bottom": 0.12 * top, "top": top, "hspace": 0.1}
        gain, phase = chart.figure.subplots(
            2, sharex=True, height_ratios=(3, 2), gridspec_kw=layout
        )
        lines = []
        for decibels, degrees in curves.values():
            lines += gain.semilogx(hertz, decibels)
            phase.semilogx(hertz, degrees)
        chart.figure.legend(lines, map(_label, curves), loc="upper center", ncols=2)
        gain.set_ylabel("gain (dB)")
        phase.set(xlabel="frequency (Hz)", ylabel="phase (°)")
        low, high = np.array(phase.get_ylim()) + np.array([-20, 20])
        stride = 90 * 2 ** max(0, int(np.ceil(np.log2((high - low) / 450))))
        phase.set_yticks(np.arange(np.ceil(low / stride), high / stride) * stride)
        phase.set_ylim(low, high)
        phase.xaxis.set_major_formatter(_PLAIN)
        phase.xaxis.set_minor_locator(NullLocator())
    return chart.html


def histories(times: np.ndarray, signals: Mapping[str, np.ndarray]) -> Markup:
    height = 0.5 + 1.1 * len(signals)
    with _chart(4.6, height, "The signals against time") as chart:
        layout = {"left": 0.16, "right": 0.96, "bottom": 0.45 / height, "top": 1 - 0.25 / height}
        panels = chart.figure.subplots(
            len(signals), sharex=True, squeeze=False, gridspec_kw=layout | {"hspace": 0.45}
        )[:, 0]
        for axes, (label, values) in zip(panels, signals.items(), strict=True):
            axes.plot(times, values)
            axes.set_title(_label(label))
            _few_ticks(axes)
        panels[-1].set_xlabel("time (s)")
    return chart.html


def overlays(
    times: np.ndarray, label: str, lead: str, pairs: Mapping[str, tuple[np.ndarray, np.ndarray]]
) -> Markup:
    """A panel for each title, with a linear response and a nonlinear one."""
    with _chart(10.6, 2.7, f"The linear and the nonlinear response of {label}") as chart:
        layout = {"left": 0.07, "right": 0.98, "bottom": 0.17, "top": 0.78, "wspace": 0.26}
        panels = chart.figure.subplots(1, len(pairs), squeeze=False, gridspec_kw=layout)[0]
        for axes, (title, (linear, nonlinear)) in zip(panels, pairs.items(), strict=True):
            lines = axes.plot(times, nonlinear, color=COLOURS[1], linewidth=2)
            lines += axes.plot(times, linear, color=INK, linestyle=(0, (4, 2)), linewidth=1.1)
            axes.set(title=printable(title), xlabel="time (s)")
            _few_ticks(axes)
        chart.figure.legend(lines, ["nonlinear", "linear"], loc="upper right", ncols=2)
        chart.figure.text(
            0.07,
            0.93,
            f"Deviation of {_label(label)}, as {_label(lead)} moves further",
            weight="bold",
        )
    return chart.html


def _few_ticks(axes: Any) -> None:
    axes.yaxis.set_major_locator(MaxNLocator(4))
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{round(value, 14) + 0.0:g}"))


def _label(text: str) -> str:
    """A space in front keeps a legend from hiding a name that starts with an underscore."""
    shown = printable(text if len(text) <= 40 else f"{text[:24]}…{text[-15:]}")
    return " " * shown.startswith("_") + shown
