import bz2
import gzip
import io
import lzma
import re
import sys
import types
import zipfile

import numpy as np
import pytest

from tests.tables.samples import ROLES, TEXT, check
from torch_gmlm import InputError
from torch_gmlm._support.errors import InputWarning
from torch_gmlm.tables import read_table, read_tensor, to_tensor

HEADER, BODY = TEXT.split("\n", 1)
GERMAN = TEXT.replace(",", ";").replace(".", ",")


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


AS_SAVED = {
    **{name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    **{f"separator {mark!r}": TEXT.replace(",", mark) for mark in (";", "\t", "|", ", ", " ; ")},
    **{
        f"missing {word}": TEXT.replace(",,", f",{word},")
        for word in ["NA", "n/a", ".", "-", "NULL", "#N/A", "None", "?"]
    },
    **{
        pack.__module__: pack(TEXT.encode())
        for pack in (gzip.compress, bz2.compress, lzma.compress)
    },
    "zip": zipped(**{"README.txt": "About this", "data.csv": TEXT}),
    "line ends": TEXT.replace("\n", "\r\n", 2).replace("Case\n", "Case\r"),
    "spaces": TEXT.replace(",,", ",NA,").replace(",", "   "),
    "sep line": "sep=;\n" + GERMAN,
    "decimal comma": "Study, 2024\nBy us, and them\n" + GERMAN,
    "thousands points": GERMAN.replace("1234,5", "1.234,5").replace("2200,", "2\u00a0200,"),
    "thousands commas": TEXT.replace("1234.5", '"1,234.5"').replace("2200.", "2'200."),
    "quoted decimal comma": re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', TEXT),
    "minus": TEXT.replace("-3.25", "−3.25"),
    "accounting": TEXT.replace("-3.25", "(3.25)"),
    "header's case": " Patient ,VISIT,Albumin ,bilirubin,Outcome\n" + BODY,
    "label's case": TEXT.replace("P2,10,-3.25,,Control", "p2 ,10.0,-3.25,,control "),
    "title": "Liver study\n\nExported by:,Ann\nRows,5\n\n" + TEXT,
    "title with commas": "Liver study, site A, May, by Ann, final, v2\n\n" + TEXT,
    "list of codes": TEXT + "\nCodes\ncode,meaning,unit\n2,second week,weeks\n",
    "padded title": "Liver study,,,,\n,,,,\n" + TEXT,
    "comments": "# a, b, c, d, e\n" + TEXT.replace("P10,2,", "# second batch\nP10,2,"),
    "group names": "Who,,Labs,,\n" + TEXT,
    "units": f"{HEADER}\n,,g/dl,mg/dl,\n{BODY}",
    "empty rows and columns": "\n" + re.sub(r"(?m)^(.+)$", r",\1,,\n,,\n  ", TEXT),
    "totals": TEXT + "Total,,6.85,3453.75,\nSD,,1,2,\n",
    "footer": TEXT + "\nSource: our lab, 2024\n* not fasting\n",
    "header again": TEXT.replace("P10,2,", f"\ufeff{HEADER}\nP10,2,"),
    "index": "," + "".join(f"{k or ''},{line}\n" for k, line in enumerate(TEXT.splitlines()))[1:],
    "R's row names": HEADER
    + "\n"
    + "".join(f'"{k}",{line}\n' for k, line in enumerate(BODY.splitlines(), 1)),
    "markdown": re.sub(r"(?m)^(.+)$", r"| \1 |", f"{HEADER}\n---,---,---,---,---\n{BODY}").replace(
        ",", " | "
    ),
    "name given once": TEXT.replace("P2,10", ",10").replace("P10,10", ",10"),
    "response given once": TEXT.replace(",,Control", ",,").replace("12,Case", "12,NA"),
}


@pytest.mark.parametrize("form", AS_SAVED)
def test_a_table_as_people_save_it_reads_like_a_clean_one(form, saved):
    path = saved(AS_SAVED[form])
    check(to_tensor(path, **ROLES))
    check(to_tensor(read_table(path), **ROLES))


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Müller", "cp1252"),
        ("Gonçalves, São João", "cp1252"),
        ("Kraków Łódź Wałęsa", "cp1250"),
        ("Иванов Сергей Петрович", "cp1251"),
        ("山田たろう、患者です", "cp932"),
        ("对照组患者没有症状", "gb18030"),
    ],
)
def test_code_pages_are_detected_or_can_be_given(name, encoding, saved):
    path = saved(TEXT.replace("Case", f'"{name}"').encode(encoding))
    data = to_tensor(path, **ROLES)
    assert data.y[1] == read_tensor(path, encoding=encoding, **ROLES).y[1] == name
    assert any("code page" in note for note in data.notes)


def test_standard_input(monkeypatch):
    stream = io.BytesIO(gzip.compress(TEXT.encode()))
    monkeypatch.setattr(sys, "stdin", types.SimpleNamespace(buffer=stream))
    check(read_tensor("-", **ROLES))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT.replace("4.1", "<LOD"), "row 4, column 'albumin': '<LOD' is not a number. If it is"),
        (TEXT.replace("3.5,1234.5", "<-1,<2"), "row 2, column 'albumin': '<-1'"),
        ("Title\n\n" + TEXT.replace(",12,", ",12 mg,"), "row 6, column 'bilirubin': '12 mg'"),
        (TEXT.replace("4.1", "1_0"), "'1_0' is not a number"),
        (TEXT.replace("4.1", "-Inf"), "row 4, column 'albumin': '-Inf' is infinite"),
        (TEXT.replace("4.1", "1e999"), "is infinite"),
        (TEXT.replace("4.1", "4,1"), "row 4 has more cells than the 5 of the header"),
        (TEXT + "P3,2,1,1,Case\n" * 300 + "P4,2,1,5,1,Case\n", "row 307 has more cells"),
        (TEXT.replace("P11", '"P11'), "row 6: a quotation mark is never closed"),
        (TEXT.replace("P10,2", "P10,NA"), "row 4, column 'visit': the cell is empty or missing"),
        (f'{HEADER}\nP1,1,"1,234",5,a\nP2,1,7,6,b\n', "row 2, column 'albumin': '1,234' is ambig"),
        (f"{HEADER}\nP1,1,1.234,5,a\nP2,1,950,6,b\n".replace(",", ";"), "'1.234' is ambiguous"),
        (TEXT.replace("P2,2", '"P2,2').replace("P11", '"P11'), "row 2: a quotation mark"),
        (TEXT.replace("4.1", "10²"), "'10²' is not a number"),
        ("", "is empty"),
        (HEADER, "has a header, but no rows"),
        (gzip.compress(TEXT.encode())[:-20], "is cut off"),
        (zipped(a=TEXT, b=TEXT), "holds 'a', 'b'. Set sheet"),
        (b"$FL2@(#) IBM SPSS", "is an SPSS file"),
        (np.random.default_rng(0).bytes(4000), "is not text"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "file",
)
def test_a_refusal_names_its_cause(content, message, saved):
    with pytest.raises(InputError, match=re.escape(message)):
        to_tensor(saved(content), **ROLES)


def test_other_numbers_or_the_user_settle_the_decimal_mark(saved):
    def first(text, **options):
        return read_tensor(saved(text), sample="id", values="a", **options).x[0, 0]

    assert first("id;a;b\np;1.234;0,5\nq;950;1\n") == 1234
    assert first("id;a;b\np;1.234;0.5\nq;950;1\n") == 1.234
    assert first("id;a\np;1.234\nq;950\n", decimal=",") == 1234
    with pytest.warns(InputWarning, match="read as fractions"):
        assert first("id;a\np;1,234\nq;2,345\n") == 1.234


def test_ids_and_classes_keep_their_spelling(saved):
    ids = ["1.1", "1.10", "007", "7", "12345678901234567890", "12345678901234567891"]
    path = saved("id,a,y\n" + "".join(f"{name},1,0{k % 2}\n" for k, name in enumerate(ids)))
    for source in (path, read_table(path)):
        data = to_tensor(source, "id", response="y")
        assert (data.samples, list(data.y)) == (ids, ["00", "01"] * 3)


@pytest.mark.parametrize("last", ["Max,1,2", "Max,,", "Mean Joe,1,2", "#12,,"])
def test_a_last_row_of_data_is_no_footer(last, saved):
    assert len(read_table(saved(f"id,a,b\nAnn,1,2\nBob,3,4\n{last}\n"))) == 3


@pytest.mark.parametrize("first", ["Ann,NA,NA,", "Ann,,,x", "Ann,-,-,x"])
def test_a_first_row_without_values_is_no_row_of_units(first, saved):
    assert len(read_table(saved(f"id,a,b,y\n{first}\nBob,3,4,x\nCy,5,6,z\n"))) == 3


def test_a_last_class_may_be_called_average(saved):
    assert len(read_table(saved("y,id,a\nGood,p,1\nBad,q,2\nAverage,r,3\n"))) == 3


def test_the_names_asked_for_tell_the_header_from_a_title(saved):
    check(to_tensor(saved("Liver study, site A, May, by Ann, final\n" + TEXT), **ROLES))


def test_headings_may_be_numbers(saved):
    frame = read_table(saved("Spectra\nid,400,410.5\np,1,2\nq,3,4\n"))
    assert list(frame.columns) == ["id", "400", "410.5"]


def test_the_header_and_the_separator_can_be_given(saved):
    path = saved("a:b:c:d:e\n" + TEXT.replace(",", ":"))
    check(read_tensor(path, header_row=2, separator=":", **ROLES))


def test_paths_that_are_no_files(tmp_path):
    for path, message in ((tmp_path, "has no files"), (tmp_path / "x.csv", "does not exist")):
        with pytest.raises(InputError, match=message):
            read_table(path)
