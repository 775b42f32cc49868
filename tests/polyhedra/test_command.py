"""``tieline project`` and the files that it reads."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tieline import InputError
from tieline.polyhedra.files import read_system

WEDGE = """a title, as cdd allows
* A triangle in the plane z3 = 1/2.
H-representation
linearity 1 4
begin
 4 4 rational
  0  1  0  0
  0  0  1  0
  3/2 -1 -1
  -1
  -1/2 0 0 1
end
project 2 3 1
"""


def run(*arguments):
    command = [sys.executable, "-m", "tieline_cli", "project", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def write(folder, name, text, encoding="utf-8"):
    (folder / name).write_text(text, encoding=encoding)
    return folder / name


def test_json_output(tmp_path):
    done = run(write(tmp_path, "wedge.ine", WEDGE), "--json", "--verify", "--equality-sets")
    result = json.loads(done.stdout)
    np.testing.assert_allclose(np.c_[result["A"], result["b"]], [[0, 1, 1], [0, -1, 0]], atol=1e-12)
    np.testing.assert_allclose(np.c_[result["Aeq"], result["beq"]], [[1, 0, 0.5]], atol=1e-12)
    assert result["equality_sets"] == [[1, 2], [0]]
    assert result["verdict"]["missing"] < 1e-6
    assert result["seconds"] > 0


def test_readable_output(tmp_path):
    done = run(write(tmp_path, "wedge.ine", WEDGE), "--keep", "1", "--method", "ve")
    assert done.stdout.splitlines()[:2] == ["+1 z1 <= 1", "-1 z1 <= 0"]


def test_a_tolerance_is_verified_as_an_inner_approximation():
    file = Path(__file__).parents[2] / "benchmarks/polytopes/feeder69-3d.json"
    result = json.loads(run(file, "--tolerance", "0.01", "--verify", "--json").stdout)
    assert 0 < result["given_up"] <= 0.01
    assert result["verdict"]["missing"] < 1e-6 < result["verdict"]["cut_off"]
    assert not [key for key in result if key.startswith("_")]


def test_an_empty_set_exits_2_and_names_the_file(tmp_path):
    done = run(write(tmp_path, "none.json", '{"A": [[1], [-1]], "b": [0, -1], "keep": [0]}'))
    assert (done.returncode, done.stdout) == (2, "")
    assert "none.json: the set is empty" in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_saved_on_windows(tmp_path, encoding):
    system = read_system(write(tmp_path, "W.INE", WEDGE.replace("\n", "\r\n"), encoding))
    assert system.b.tolist() == [0, 0, 1.5]
    assert system.keep.tolist() == [2, 0]


def test_eliminate(tmp_path):
    text = WEDGE.replace("project 2 3 1", "eliminate 1 2")
    assert read_system(write(tmp_path, "w.ine", text)).keep.tolist() == [0, 2]


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("p.txt", "", r"p\.txt: the name must end"),
        ("p.json", '{\n"A": [[1]],}', r"p\.json: line 2: is not JSON"),
        ("p.json", "[]", "must be an object"),
        ("p.json", "[" * 100_000, "nested too deeply"),
        ("p.json", '{"A": [[1]], "keep": [0]}', "b: is missing"),
        ("p.json", '{"A": [[1]], "b": [1], "kep": [0]}', "kep: is not a known key"),
        ("p.json", '{"A": [[1]], "b": [1]}', "--keep"),
        ("p.json", '{"A": [[NaN]], "b": [1], "keep": [0]}', r"p\.json: A\[0, 0\]: is NaN"),
        ("p.json", '{"A": [[1]], "b": [null], "keep": [0]}', r"b\[0\]: is NaN"),
        ("p.ine", WEDGE.replace("H-rep", "V-rep"), "line 3: lists vertices"),
        ("p.ine", WEDGE.replace("3/2", "3/0"), "line 9: '3/0' is not a finite number"),
        ("p.ine", WEDGE.replace(" 4 4 ", " 5 4 "), "16 numbers, not 5 rows of 4"),
        ("p.ine", WEDGE.replace("2 3 1", "2 4 1"), "project: there is no column 4"),
        ("p.ine", WEDGE.replace("linearity 1 4", "linearity 1 0"), "there is no row 0"),
        ("p.ine", WEDGE[: WEDGE.index("end")], "ends too early"),
        ("p.ine", "", "no 'begin'"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_files(tmp_path, name, text, words):
    with pytest.raises(InputError, match=words):
        read_system(write(tmp_path, name, text))


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match=r"gone\.json: cannot be read"):
        read_system(tmp_path / "gone.json")
