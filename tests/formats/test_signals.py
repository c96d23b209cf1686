import math

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from fmu_builder import FileError, FmuBuilderWarning, Model, load_signals
from fmu_builder.formats.units import parse_unit

CLEAN = "time,force,épaule\n0,0.5,1\n0.25,1250.5,-2\n"


@pytest.fixture
def read(tmp_path):
    model = Model("arm")
    model.input("force", unit="N")
    model.input("épaule", unit="N.m")

    def read(content, model=model, **options):
        path = tmp_path / "input.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_signals(path, model, **options)

    return read


SAME = {
    "clean": CLEAN,
    **{
        encoding: CLEAN.replace("\n", "\r\n").encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "row numbers, from pandas": ",time,force,épaule\n0,0,0.5,1\n1,0.25,1250.5,-2\n",
    "row numbers, from R": '"","time","force","épaule"\n"1",0,0.5,1\n"2",0.25,1250.5,-2\n',
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "semicolons and points": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces, from NumPy": "# " + CLEAN.replace(",", " "),
    "Excel's separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "quoted decimal commas": 'time,force,épaule\n0,"0,5",1\n"0,25","1.250,5",−2\n',
    "thousands": 'time,force,épaule\n0,0.5,1\n0.25,"1,250.5",-2\n',
    "capitals": "TIME [S], FORCE [N], ÉPAULE [NM]\n0, 5E-1, 1\n0.25, 1250.5, -2\n",
    "separate accents": CLEAN.replace("é", "e\u0301"),
    "titles": "Run 7, left arm\nTime,12:30\n2024,3\n\n" + CLEAN,
    "empty cells": ",,,,\n,time,force,épaule,\n\n,0,0.5,1,\n,,,,\n,0.25,1250.5,-2,\n,,\n",
    "comments": CLEAN.replace("1\n", "1\n# the push\n"),
    "time last": "force,épaule,t\n0.5,1,0\n1250.5,-2,0.25\n",
    "units": "Zeit (ms);force [kN];épaule / N·cm\n0;0,0005;100\n250;1,2505;-200\n",
    "time with a suffix": "time_ms,force,épaule in mNm\n0,0.5,1e3\n250,1250.5,-2e3\n",
    "a row of units": "time,force,épaule\n[ms],kN,-\n0,0.0005,1\n250,1.2505,-2\n",
    "a header of two lines": 'time,"force\n[kN]",épaule\n0,0.0005,1\n0.25,1.2505,-2\n',
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_a_file_as_people_save_it_reads_like_a_clean_one(read, content):
    signals = read(content)
    assert signals.keys() == {"force", "épaule"}
    assert_allclose(signals["force"], [[0, 0.25], [0.5, 1250.5]], rtol=1e-15)
    assert_allclose(signals["épaule"], [[0, 0.25], [1, -2]], rtol=1e-15)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "no header with a time column"),
        ("0,1\n1,2\n", "no header with a time column"),
        ("force,épaule\n0,1\n", "no header with a time column"),
        ("time,force\n", "no rows"),
        ("time,forse\n0,1\n", "'forse' is not an input.*Did you mean 'force'"),
        ("time,force,Force\n0,1,2\n", "Two columns are named 'force'"),
        ("time,force [deg]\n0,1\n", "'deg' of 'force' does not convert to 'N'"),
        ("time,force [lb]\n0,1\n", "'lb' of 'force' is unknown or ambiguous"),
        ("time [m],force\n0,1\n", "'m' of 'time' does not convert to 's'"),
        ("time,force\n0,1\n1,nan\n", "Line 3 has 'nan' under 'force'"),
        ("time,force\n0,1\n1,1e999\n", "Line 3 has '1e999'"),
        ("time,force\n0,1\n#DIV/0!,2\n", "Line 3 has '#DIV/0!'"),
        ("time,force\n0,1\n#N/A,#N/A\n", "Line 3 has '#N/A'"),
        ("time,force\nstart,1\n1,2\n", "Line 2 has 'start'"),
        ("time,force\n0,1,5\n", "Line 2 has '5' in a column without a name.*decimal commas"),
        ("time;force\n0.5;1\n1;1,5\n", "Line 3 has '1,5'.*same decimal mark"),
        ("time;force\n0;1.250\n", "could be 1.25 or 1250.*decimal="),
        ("time,force\n1,1\n0,2\n", "line 3 the time goes back"),
        ("time,force\n0,1\n,2\n", "Line 3 has no time"),
        ("time,force\n0,\n", "'force' has no values"),
        (b"PK\x03\x04\x14\x00\x06\x00\x08xl/workbook", "not a text file"),
    ],
)
def test_a_bad_file_gets_one_message(read, content, words):
    with pytest.raises(FileError, match=rf"input\.csv.*{words}"):
        read(content)


@pytest.mark.parametrize(("columns", "lines"), [(1, 2_000_001), (300, 100_000)])
def test_an_oversize_table_is_refused(read, columns, lines):
    with pytest.raises(FileError, match="It has more than"):
        read("time" + ",force" * columns + "\n0,1" * lines)


def test_options_settle_what_is_ambiguous(read):
    assert read("time;force\n0;1.250\n", decimal=",")["force"][1] == [1250]
    assert read("time;force\n0;1.250\n", decimal=".")["force"][1] == [1.25]
    assert list(read("t,сила\n0,1\n".encode("cp1251"), None, encoding="cp1251")) == ["сила"]


def test_without_a_model_values_come_in_si_units(read):
    signals = read("T [N m],t [min],u[0],spin (rpm),tilt [°]\n1,2,3,30,90\n", None)
    assert signals["T"][0] == [120]
    assert {name: values.item() for name, (_, values) in signals.items()} == pytest.approx(
        {"T": 1, "u[0]": 3, "spin": math.pi, "tilt": math.pi / 2}
    )


def test_values_are_converted_to_the_unit_that_the_input_declares(read):
    model = Model("valve")
    model.input("stroke (left)", unit="mm")
    assert read("time,stroke (left) [in]\n0,2\n", model)["stroke (left)"][1] == pytest.approx(50.8)
    assert read("time,stroke (left)\n0,2\n", model)["stroke (left)"][1] == 2


def test_an_input_named_like_the_time_is_not_taken_for_it(read):
    model = Model("crane")
    for name in "FT":
        model.input(name)
    with pytest.raises(FileError, match="no header with a time column"):
        read("F,T\n5,1\n6,2\n", model)
    assert_array_equal(read("T,t\n5,1\n6,2\n", model)["T"], [[1, 2], [5, 6]])


def test_gaps_and_remarks_are_passed_over_with_a_warning(read):
    with pytest.warns(FmuBuilderWarning, match="'force' is empty in 1 of 3 rows, first on line 3"):
        assert_array_equal(read("time,force\n0,1\n1,\n2,3\n")["force"], [[0, 2], [1, 3]])
    with pytest.warns(FmuBuilderWarning, match="not read: 'Remarks'"):
        assert list(read("time,Remarks,force\n0,start,1\n")) == ["force"]


@pytest.mark.parametrize(
    ("spellings", "factor", "exponents"),
    [
        (["N.m/rad", "N*m/rad", "Nm/rad", "N·m rad^-1", "kg.m2/(s2.rad)"], 1, (1, 2, -2, 0, -1)),
        (["mm/s²", "mm/s^2", "mm/s/s", "mm.s-2", "mm s⁻²", "mm/s**2"], 1e-3, (0, 1, -2, 0, 0)),
        (["lbf-ft", "ft*lbf"], 1.3558179483314, (1, 2, -2, 0, 0)),
        (["µs", "μs", "us"], 1e-6, (0, 0, 1, 0, 0)),
    ],
)
def test_spellings_of_a_unit(spellings, factor, exponents):
    for spelling in spellings:
        assert parse_unit(spelling) == (pytest.approx(factor), exponents)


@pytest.mark.parametrize("unit", ["nm", "mn", "g", "N/m s", "m^", "__import__('os')", "km9" * 99])
def test_ambiguous_units_are_not_guessed(unit):
    assert parse_unit(unit) is None


@settings(derandomize=True, max_examples=40, deadline=None)
@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=5),
    st.sampled_from([",.", ";,", ";.", "\t,", " ."]),
)
def test_every_number_comes_back_exactly(tmp_path_factory, values, marks):
    separator, decimal = marks
    rows = [f"{float(i)!r}{separator}{value!r}" for i, value in enumerate(values)]
    path = tmp_path_factory.getbasetemp() / "numbers.csv"
    path.write_text(f"t{separator}u\n" + "\n".join(rows).replace(".", decimal))
    assert_array_equal(load_signals(path)["u"], [np.arange(len(values)), values])
