"""Reference files as people save them."""

import numpy as np
import pytest

from edgevitals import SourceError
from edgevitals.tables import read_table

PLAIN = "time_s,ppg\n0.0,1.5\n0.5,-2.25\n1.0,3e2\n"
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")


def read(tmp_path, content, *arguments, **options):
    path = tmp_path / "a.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(path, *arguments, **options)


@pytest.mark.parametrize(
    "content",
    [
        *(
            PLAIN.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32")
        ),
        *(PLAIN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", "\n,\n", ",\n")),
        *(PLAIN.replace(",", mark) for mark in (";", "\t", " , ", "   ", "|")),
        EUROPEAN,
        "# " + PLAIN,
        "# " + PLAIN.replace(",", " "),
        EUROPEAN.replace(";", "\t"),
        "sep=;\n" + EUROPEAN,
        PLAIN.upper(),
        PLAIN.replace("time_s", "Time (s)").replace("-", "\u2212"),
        "Séance 3, 12.5.2026\n\n".encode("cp1252") + PLAIN.encode(),
        "Export of time_s and ppg\n" + PLAIN,
        "# a note\n" + PLAIN + "# the end\n",
        '"time_s","ppg"\n"0,0","1,5"\n"0,5","-2,25"\n"1,0","300"',
        "note,PPG,time_s\nok,1.5,0\n,-2.25,.5\ntime?,300,1\n",
        "time_s,ppg\n0,1.5\ntime_s,ppg\n0.5,-2.25\n1,300",
    ],
)
def test_every_spelling_gives_the_same_numbers(tmp_path, content):
    table = read(tmp_path, content, ("time_s", "ppg"))
    assert list(table.numbers("time_s")) == [0, 0.5, 1]
    assert list(table.numbers("ppg")) == [1.5, -2.25, 300]


@pytest.mark.parametrize(
    ("content", "width", "expected"),
    [
        ("1,5\n2,5\n", 1, [[1.5], [2.5]]),
        ("BVP\n1.5\n\n2.5\n", 1, [[1.5], [2.5]]),
        ("1,5\n2,5\n", 2, [[1, 5], [2, 5]]),
        ("1, 5\n2, 5\n", 2, [[1, 5], [2, 5]]),
        ("Subject 3\n  1,5e0   2,0\n  3,0   NaN\n", None, [[1.5, 2], [3, np.nan]]),
        ("1,5;2\n;4\n", 2, [[1.5, 2], [np.nan, 4]]),
    ],
)
def test_tables_with_no_header(tmp_path, content, width, expected):
    table = read(tmp_path, content, width=width)
    np.testing.assert_array_equal([table.row_numbers(i) for i in range(len(table.rows))], expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (b"PK\x03\x04\x00\x00", "save it as CSV"),
        ("t,pulse\n0,1\n", "no header with the columns time_s, ppg.*'t,pulse'"),
        ("time_s,ppg\n", "no rows"),
        ("time_s,ppg,PPG\n0,1,2\n", "two columns named ppg"),
        ("time_s,ppg\n0,0,1,5\n", "line 2.*semicolons"),
        ("time_s,ppg\n\n0,1\n1,high\n", "line 4: 'high' is not a number"),
        ("time_s;ppg\n0;1.234,5\n", "line 2.*thousands"),
        ('time_s,ppg\n0.0,998\n0.5,"1,002"\n', "line 3.*thousands"),
        ("time_s;ppg\n0;998\n0,5;1.002\n", "line 3.*thousands"),
    ],
)
def test_what_cannot_be_read_for_certain_is_refused(tmp_path, content, message):
    with pytest.raises(SourceError, match=f"a.csv.*{message}"):
        read(tmp_path, content, ("time_s", "ppg")).numbers("ppg")
