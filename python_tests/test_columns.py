"""Text files as people and their programs save them."""

import gzip
import re
from pathlib import Path

import numpy as np
import pytest
from models import matsubara, pole_sum

import triqs_pes as pes
from triqs_pes.files.reading import read_file
from triqs_pes.files.source import Stated

IW, G = matsubara(10, 20), pole_sum([-1, 2], [0.4, 0.6])
TABLE = np.column_stack([IW.imag, G(IW).real, G(IW).imag, np.full(20, 1e-8)])
CLEAN = "".join(" ".join(f"{value:.12e}" for value in row) + "\n" for row in TABLE)


@pytest.mark.parametrize(
    "content",
    [
        "# Größe\n\n" + CLEAN.replace("\n", "  ! remark\n\n"),
        "Run 7 of 12, beta = 10\nomega Re Im error\n" + CLEAN,
        CLEAN.replace(" ", "\t").replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        '"w","Re","Im","err"\n' + CLEAN.replace(" ", ", ") + ",,,\n",
        CLEAN.replace(" ", ","),
        CLEAN.replace(" ", ";").replace("\n", ";\n"),
        CLEAN.replace(" ", ";").replace(".", ","),
        CLEAN.replace(" ", "\t").replace(".", ","),
        CLEAN.replace("e", "D"),
        f"```\n{CLEAN}```\n",
        "Table 1\n20\n" + CLEAN,
        re.sub(r"(?m)^(\S+) (\S+) (\S+)", r"\1 (\2,\3)", CLEAN),
        re.sub(r"(?m)^(\S+) (\S+) (\S+)", r"\1 (\2\3j)", CLEAN),
        CLEAN.replace("e-0", "-00").replace("e+0", "+00"),
        CLEAN.replace(" -", " \N{MINUS SIGN}"),
        ("# Größe\n" + CLEAN).encode("cp1252"),
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
    ],
    ids=lambda content: "",
)
def test_every_spelling_gives_the_same_numbers(tmp_path, content):
    path = tmp_path / "g.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    sampled = read_file(path, None, Stated(), None, lambda shape: None).blocks.items[None]
    table = np.column_stack([sampled.axis.points, sampled.data.real, sampled.data.imag, sampled.error])
    assert np.allclose(table, TABLE, rtol=1e-11, atol=0)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "14 0.1\n", "line 21: 2 columns"),
        (CLEAN + "14 0.1 -0.1 ****\n", r"line 21: '\*\*\*\*'"),
        ("#DIV/0!,0.1,0.2,0.3\n" + CLEAN, "line 1: '#DIV/0!'"),
        (CLEAN + "the end\n", "line 21"),
        ("0.1 0.2 O.3 0.1\n" + CLEAN, "line 1: 'O.3'"),
        ("0.1 *** *** 0.1\n" + CLEAN, "line 1"),
        ("0.1 0.2-0.3 0.1\n" + CLEAN, "line 1"),
        (CLEAN + "14 nan 0.1 0.1\n", "line 21: values must be finite"),
        (CLEAN + "14 0.1 0.1 0\n", "line 21: .* an error positive"),
        (CLEAN + CLEAN, "line 21: .* comes twice"),
        (CLEAN.replace(" ", ",").replace(".", ","), "line 1"),
        (CLEAN.encode() + bytes(range(256)), "is binary"),
        (gzip.compress(CLEAN.encode()), "compressed"),
        ("0 1 -1\n1 1 -1\n2 1 -1\n", "line 1: the first column counts"),
        ("about " + CLEAN, "line 1: 'about'"),
        (
            "".join(f"{name} {row}\n" for name in ("d xy", "dz2") for row in CLEAN.splitlines()),
            "line 1: 'xy'",
        ),
        ("", "is empty"),
        ("# nothing\n", "no rows"),
    ],
    ids=lambda value: "",
)
def test_what_is_ambiguous_names_its_line(tmp_path, content, message):
    (tmp_path / "g.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(pes.InputError, match=message):
        read_file(tmp_path / "g.txt", None, Stated(), None, lambda shape: None)


def test_text_in_and_text_out(cli):
    Path("g.dat").write_text(CLEAN)
    line = ("--window", -3, 3, "--n-w", 61, "--eta", 0.2)
    assert "errors: as given" in cli("continue", "g.dat", "-o", "a.txt", *line).out
    omega, real, imaginary, spectrum = np.loadtxt("a.txt").T
    assert np.allclose(real + 1j * imaginary, G(omega + 0.2j), atol=1e-5)
    assert np.allclose(spectrum, -imaginary / np.pi)
    assert cli("compare", "g.dat", "--methods", "pes", "es", "-o", "b.txt", *line).status == 0
    assert np.allclose(np.loadtxt("b.txt")[:, 1:], spectrum[:, None], atol=1e-5)
    assert "destroy" in cli("continue", "g.dat", "-o", "g.dat", "--overwrite").err
