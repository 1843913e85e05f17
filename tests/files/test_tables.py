"""Tables of cells as people and spreadsheets write them."""

import contextlib
import datetime

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, SIS, example, make_model, results, write_study

from epiphase import InputError, check_study
from epiphase.study.grid import table_columns

CASES = ROOT / "tests" / "cases" / "input"
MODEL = example("sis")
VALUES = {"beta": [1.5, 3], "c": [2, 0.25]}


@pytest.fixture
def read(tmp_path):
    def read(content, model=MODEL):
        path = tmp_path / "cells.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        table, columns = table_columns(path, [model])
        return table, {name: column.tolist() for name, column in columns.items()}

    return read


@pytest.mark.parametrize(
    ("name", "labels"), [("german", ["small", "large"]), ("quoted_thousands", ["1,2", "b"])]
)
def test_the_numeric_columns_alone_show_the_number_format(name, labels, read):
    table, columns = read((CASES / f"{name}.csv").read_bytes())
    assert columns == {"beta": [3.5, 0.8], "c": [1000, 25000]}
    assert table.texts == {"label": labels}
    assert "is read as 1000" in table.notes[0]


@pytest.mark.parametrize(
    "text",
    [
        "Parameter sets, 2024\n\nbeta,c\n1.5,2\n3,0.25\n",
        '"Quoted" title;;\n;rates;\nlabel;beta;c\na;1,5;2\nb;3;0,25\n',
        "# beta, c and so on\nbeta,c\n# baseline, 2020\n1.5,2\n\n#4,4\n3,0.25\n",
        "label,beta,c\n# a comment, with a comma\n#1,1.5,2\n#2,3,0.25\n",
        "beta,c\n1.5,2\n3,0.25\n\nSource: a survey\n",
        ",beta,c\n0,1.5,2\n7,3,0.25\n",  # pandas
        ",Unnamed: 0,beta,c\n0,0,1.5,2\n1,1,3,0.25\n",
        '"","X","beta","c"\n"1",1,1.5,2\n"2",2,3,0.25\n',  # R's write.csv, twice
        '"beta" "c"\n"1" 1.5 2\n"2" 3 0.25\n',  # R's write.table
        "# beta c\n1.500e+00 2.000e+00\n3.000e+00 2.500e-01\n",  # NumPy's savetxt
        "BETA,C\n1.5,2\n3,0.25\n",
        'β [1/d],"c\n(EUR, per case)"\n1.5,2\n3,0.25\n',
        "beta,c\n1/day,-\n1.5,2\n3,0.25\n",
        "beta;c (%)\n150 %;200%\n3;25,0%\n",
        "beta;c\n1,5;2\n3;0.25\n",
        "beta;c\n1½;2\n1,5*2;¼\n",
        "beta,c\n1.500,2.000\n3.000,0.250\n",
        "beta,c\n1.500,2\n3.000,1/4\n",
        "```csv\nbeta,c\n1.5,2\n3,0.25\n```\n",
    ],
)
def test_ordinary_tables(text, read):
    assert read(text)[1] == VALUES


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("c\n1 234,5\n2\u202f000\n", [1234.5, 2000]),
        ("c\n1'234.5\n", [1234.5]),
        ("c\n1.200.000\n25.000\n", [1_200_000, 25_000]),
        ("c\n12,00,000\n25,000\n", [1_200_000, 25_000]),
        ("c\n0,5\n1/1.000\n", [0.5, 0.001]),
        ("c\n0,5\n750\n1.125\n", [0.5, 750, 1125]),
        ("c\n0,125\n1,250\n", [0.125, 1.25]),
        ("c\n1.125\n2.250\n", [1.125, 2.25]),
        ("c\n1-0.3\n1/70/365\nmin(1,2)\n", [0.7, 1 / 25550, 1]),
    ],
)
def test_separators_where_the_table_shows_which_they_are(text, values, read):
    assert read(text)[1] == {"c": values}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("beta;c\n3;25.000\n", 'line 2, column "c".*is 25 if.*25000 if'),
        ("beta\tc\n3\t25.000\n", "is 25 if.*25000 if"),
        ('label,c\n"0,5","1,500"\n', "is 1.5 if.*1500 if"),
        ("beta;c\n0,5;1.125\n0.5;1\n", "is 1.125 if.*1125 if.*Write 1.1250 or 1125"),
        ("beta\n0,5\n1.125\n", "line 3.*is 1.125 if.*1125 if"),
        ("beta\n0.1-0.3\n", "line 2.*range from 0.1 to 0.3.*difference -0.2"),
        ("beta;c\n0,1 – 0,3;1\n", "range from 0.1 to 0.3"),
        ("beta\n01.03.2020\n", "date"),
        ("beta\n3/1/20\n", "date"),
        ("beta,gama\n1,2\n1,n/a\n", 'no parameter "gama".*"gamma"'),
        ("beta,year\n1,2020\n", 'no parameter "year"'),
        ("beta,Beta\n1,2\n", "two columns"),
        (",beta\n0.5,2\n", "no name"),
        ("beta (%)\n5\n", "may be its value or may have to be scaled"),
        ("c\n(thousands)\n5\n", "scaled"),
        ("beta,c\n#DIV/0!,1\n2,2\n", "line 2"),
        ("beta,c\nn/a,n/a\n2,2\n", "line 2"),
        ("label,beta\na,1\nNew York,\n", "line 3.*empty"),
        ("label,beta\na,1\nb,2\nTotal,3\n", "line 4.*sum of the rows"),
    ],
)
def test_what_has_two_readings_or_none_is_refused(text, message, read):
    with pytest.raises(InputError, match=message):
        read(text)


def test_the_model_settles_what_a_header_or_a_point_may_mean(read):
    model = make_model(
        compartments=["S"],
        parameters={"s": 1, "N": 50_000, "Lambda": 1, "lambda": 1},
        initial={"S": "N"},
        flows=[{"from": "S", "rate": "s*S"}],
    )
    assert read("lambda,Lambda\n1,2\n", model)[1] == {"lambda": [1], "Lambda": [2]}
    for text, message in [
        ("LAMBDA\n1\n", "may be Lambda or lambda"),
        ("S\n1\n", 'no parameter "S"'),
        ("s,N\n1,12.345\n", "12345 if"),
    ]:
        with pytest.raises(InputError, match=message):
            read(text, model)


@pytest.mark.parametrize(
    ("encoding", "label"),
    [
        ("cp1252", "Größe in São Paulo"),
        ("cp1251", "Базовый сценарий для Москвы"),
        ("gbk", "北京市的基本传播情景"),
        ("cp932", "東京都の基本シナリオ"),
    ],
)
def test_legacy_code_pages(encoding, label, read):
    table, columns = read(f"label;beta\n{label};0,5\n".encode(encoding))
    assert (table.texts, columns) == ({"label": [label]}, {"beta": [0.5]})
    assert "code page" in table.notes[-1]


def workbook(path, *rows):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("cells")
    for row in rows:
        sheet.append(row)
    sheet["B4"].number_format = "0%"
    book.save(path)
    return path.read_bytes()


def test_a_workbook(read, tmp_path):
    top = ["Scenarios"], [], ["Label", "Beta (1/day)", "c", "since"]
    rows = [1, 0.07, 1.125, datetime.date(2020, 3, 1)], ["b", "0,5", 25.001]
    table, columns = read(workbook(tmp_path / "a.xlsx", *top, *rows))
    assert columns == {"beta": [0.07, 0.5], "c": [1.125, 25.001]}
    assert table.texts == {"label": ["1", "b"], "since": ["2020-03-01", ""]}
    for cell, message in [(datetime.date(2020, 3, 1), "date"), ("=1/3", "without its value")]:
        with pytest.raises(InputError, match=f'sheet "cells", line 4.*{message}'):
            read(workbook(tmp_path / "a.xlsx", *top, ["a", 1, cell]))
    with pytest.raises(InputError, match="not a readable"):
        read((tmp_path / "a.xlsx").read_bytes()[:500])


def test_text_is_carried_into_the_results_as_typed(in_process, tmp_path, capsys):
    study = "studies: {map: {models: sis.yaml, cells: cells.csv, paths: 20, horizon: 5}}"
    write_study(tmp_path, study, SIS.replace("sigma", "noise"))
    (tmp_path / "cells.csv").write_text(
        "label;noise;outcome;Notes / source;cell\n1,5;0,5;good;=A1 $x$;a\n007;0,25;bad;;b\n"
    )
    assert '"outcome", "Notes / source"' in check_study(tmp_path / "study.yaml").notes[0]
    dataset = results(in_process(study))
    assert "carried into the results as text" in capsys.readouterr().err
    cells = pd.read_parquet(tmp_path / "results/map/sis/cells.parquet")
    for name, values in {
        "label": ["1,5", "007"],
        "noise": [0.5, 0.25],
        "text_outcome": ["good", "bad"],
        "Notes_source": ["=A1 $x$", ""],
        "text_cell": ["a", "b"],
    }.items():
        assert dataset[name].values.tolist() == cells[name].tolist() == values


PIECES = [*',;\t\n\n" #%.-/()015', "beta", "c", "label", "1.000", "2,5", "1 000", "e", "½", "\0"]


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(["", "beta\n", "label;c\n"]), st.lists(st.sampled_from(PIECES), max_size=14))
def test_any_table_gives_cells_or_a_clean_error(tmp_path_factory, header, pieces):
    path = tmp_path_factory.getbasetemp() / "fuzz.csv"
    path.write_text(header + "".join(pieces))
    with contextlib.suppress(InputError):
        table, columns = table_columns(path, [MODEL])
        assert {*map(len, (*columns.values(), *table.texts.values()))} == {len(table.lines)}
