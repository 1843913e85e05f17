import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import SIS, STUDY, write_study

from epiphase import InputError, check_study, load_model
from epiphase.files.document import parse_document, read_document
from epiphase.files.table import parse_table, read_table

seeded = settings(max_examples=150, derandomize=True, deadline=None, database=None)
JUNK = st.sampled_from(
    [*"{}[]:,-&*!|>'\"#%@ \t\n0", "", "1e400", "null", "? ", "<<: ", "\0", "é", "---\n"]
)
EDITS = st.lists(st.tuples(st.integers(0, 500), st.integers(0, 6), JUNK), min_size=1, max_size=3)


def edited(text, edits):
    for place, length, junk in edits:
        place %= len(text)
        text = text[:place] + junk + text[place + length :]
    return text


@pytest.mark.parametrize(
    "data",
    [
        b"beta,gamma\n1.5,2\n3,0.25\n",
        b"\xef\xbb\xbfbeta, gamma\r\n1.5, 2\r\n3, 0.25\r\n,\r\n",
        "beta\tgamma\r\n1.5\t2\r\n3\t0.25".encode("utf-16"),
        b"beta;gamma;;\n1,5;2;;\n3;0,25;;\n",
        b'sep=,\n"beta","gamma"\n"1,5","2"\n\n"3","0,25"\n',
    ],
)
def test_tables_as_spreadsheets_save_them(data, tmp_path):
    (tmp_path / "cells.csv").write_bytes(data)
    assert read_table(tmp_path / "cells.csv").columns == {
        "beta": ["1.5", "3"],
        "gamma": ["2", "0.25"],
    }


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("beta,beta\n1,2\n", "line 1.*two columns"),
        ("beta,gamma\n1,5,2\n", "line 2.*decimal comma"),
        ("N;beta\n1,500;2\n", "line 2.*thousands"),
        ("beta\n1/2/2026\n", "line 2.*date"),
        ("beta\n", "no rows"),
        ('beta\n"1\n', "not valid CSV"),
    ],
)
def test_a_bad_table_is_explained(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_table(text, "cells.csv")


def test_oversized_files_are_refused(tmp_path):
    aliases = "a0: &a0 [x, x, x, x]\n" + "".join(
        f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(12)
    )
    for text in (aliases, "a: " + "[" * 5000, "# " + "x" * 2_000_000):
        (tmp_path / "big.yaml").write_text(text)
        with pytest.raises(InputError, match="limit"):
            read_document(tmp_path / "big.yaml")


@seeded
@given(st.text(max_size=40) | st.text(',;\t\n"1a. ', max_size=30))
def test_any_text_gives_data_or_a_clean_error(text):
    with contextlib.suppress(InputError):
        assert parse_document(text, "f").origin == "f"
    with contextlib.suppress(InputError):
        table = parse_table(text, "f")
        assert all(len(column) == len(table.lines) for column in table.columns.values())


@seeded
@given(EDITS)
def test_a_damaged_model_gives_a_model_or_a_clean_error(tmp_path_factory, edits):
    folder = write_study(tmp_path_factory.getbasetemp() / "fuzz", model=edited(SIS, edits))
    with contextlib.suppress(InputError):
        assert load_model(folder / "sis.yaml").flows


@seeded
@given(EDITS)
def test_a_damaged_study_gives_an_estimate_or_a_clean_error(tmp_path_factory, edits):
    folder = write_study(tmp_path_factory.getbasetemp() / "fuzz", edited(STUDY, edits))
    with contextlib.suppress(InputError):
        assert check_study(folder / "study.yaml").seconds > 0
