"""Text in any domain and layout is read right, or refused with advice that works."""

import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import coupled_bands, distance, fermi_liquid, matsubara, metal, noisy, normal, pole_sum
from tables import BETA, IW, ORDERS, POLES, TAU, WEIGHTS, WINDOW, G, Z, as_text, in_legendre, in_time

import triqs_pes as pes
from triqs_pes.files.reading import read_file
from triqs_pes.files.source import Stated

W, RE, IM = IW.imag, G(IW).real, G(IW).imag
NU = matsubara(BETA, 60, boson=True).imag
CHI_TAU = np.cosh(BETA / 2 - TAU) / np.sinh(BETA / 2)
REAL = np.linspace(-4, 4, 400)


def read(path, **stated):
    return read_file(Path(path), None, Stated(**stated), None, lambda shape: None)


def continued(cli, text, *flags):
    Path("g.dat").write_text(text)
    result = cli("continue", "g.dat", "-o", "out.h5", "--overwrite", *WINDOW, *flags)
    assert (result.status, result.err) == (0, "")
    return pes.load_fit("out.h5", "G_w_fit"), result.out


@pytest.mark.parametrize(
    ("text", "flags", "said"),
    [
        (as_text(W, RE, IM), (), "60 imaginary frequencies, beta = 10"),
        (as_text(TAU, in_time(TAU), 1e-9, header="# tau G(tau) error\n"), (), "x,re,err (from the header)"),
        (as_text(TAU, in_time(TAU), 1e-9), (), "101 imaginary times, beta = 10"),
        (as_text(TAU, -in_time(TAU)), (), "flipped"),
        (as_text(TAU / BETA, in_time(TAU)), ("--beta", BETA), "τ/β"),
        (as_text(TAU / BETA, in_time(TAU), header="#beta=10.0\n"), (), "τ/β"),
        (as_text(TAU[1::2], in_time(TAU[1::2])), (), "50 imaginary times, beta = 10"),
        (as_text(ORDERS, in_legendre(ORDERS), 1e-9), ("--beta", BETA), "25 Legendre orders"),
        (as_text(ORDERS, -in_legendre(ORDERS)), ("--beta", BETA), "flipped"),
        (as_text(np.arange(60), RE, IM), ("--beta", BETA), "Matsubara indices"),
        (as_text(np.arange(1, 61), W, RE, IM), (), "skip,x,re,im"),
        (as_text(W, 0, RE, IM), (), "x,skip,re,im"),
        (as_text(IM, RE**2, W, RE), ("--columns", "im,skip,x,re"), "as stated"),
        (as_text(IM, RE**2, W, RE, header="Im G(iw)   |G|   w_n [eV]   Re G(iw)\n"), (), "im,skip,x,re"),
        (as_text(W - W[0], G(IW - IW[0]).real, G(IW - IW[0]).imag), ("--statistic", "fermion"), "left out"),
        (
            as_text(*(lambda w: (w, G(1j * w).real, G(1j * w).imag))(np.linspace(0, 4, 40) ** 2)),
            (),
            "left out",
        ),
    ],
    ids=lambda value: "",
)
def test_one_function_in_every_form_gives_one_spectrum(cli, text, flags, said):
    fit, out = continued(cli, text, *flags)
    assert said in out
    assert np.abs(fit(Z) - G(Z)).max() < 1e-4


def test_noisy_data_give_one_spectrum_in_the_three_domains(cli):
    noise = 1e-5 * normal(101).real
    texts = (
        as_text(W, RE + noise[:60], IM + noise[-60:]),
        as_text(TAU, in_time(TAU) + noise),
        as_text(ORDERS, in_legendre(ORDERS) + noise[:25]),
    )
    for text in texts:
        assert distance(continued(cli, text, "--beta", BETA)[0](Z), G(Z)) < 0.02


@pytest.mark.parametrize(
    "text",
    [
        as_text(NU, 2 / (1 + NU**2)),
        as_text(NU, 2 / (1 + NU**2), 1e-9),
        as_text(NU, 2 / (1 + NU**2), 0),
        as_text(np.r_[-NU[:0:-1], NU], 2 / (1 + np.r_[-NU[:0:-1], NU] ** 2)),
        as_text(TAU, CHI_TAU, header="tau chi\n"),
    ],
    ids=lambda value: "",
)
def test_susceptibilities(cli, text):
    fit, out = continued(cli, text)
    assert "bosonic" in out
    assert np.abs(fit(Z) - 2 / (1 - Z**2)).max() < 1e-3


def test_a_stated_constant_and_weight_are_kept_and_checked(cli):
    sigma = noisy(2 * G(IW) - 1.5, 1e-4, 0)
    text = as_text(W, sigma.real, sigma.imag)
    fit, _ = continued(cli, text, "--constant", -1.5, "--norm", 2)
    assert fit.kind == "self_energy"
    assert (fit.constant, fit.weights.sum()) == pytest.approx((-1.5, 2), abs=1e-9)
    assert "contradict the constant" in cli("continue", "g.dat", "--constant", 0).err


def test_the_flags_for_a_cut_a_static_part_and_symmetry_reach_the_fit(cli):
    g = G(IW) + 5 * (W > 20)
    fit, _ = continued(cli, as_text(W, g.real, g.imag), "--max-frequency", 20)
    assert np.abs(fit(Z) - G(Z)).max() < 1e-4
    chi = noisy(2 / (1 + NU**2) + 0.5 * (NU == 0), 1e-5, 0).real
    assert continued(cli, as_text(NU, chi), "--static", 0.5)[0].static == pytest.approx(0.5, abs=1e-10)
    half = as_text(TAU[:51], CHI_TAU[:51], header="tau chi\n")
    fit, _ = continued(cli, half, "--beta", BETA, "--symmetric")
    assert np.abs(fit(Z) - 2 / (1 - Z**2)).max() < 1e-3


@pytest.mark.parametrize("tau", [TAU, np.arange(21.0), TAU / BETA])
def test_times_at_zero_temperature(cli, tau):
    text = as_text(tau, 0.4 * np.exp(-0.5 * tau) + 0.2 * np.exp(-1.5 * tau))
    fit, out = continued(cli, text, "--beta", "inf")
    assert "imaginary times, beta = inf" in out
    assert np.abs(fit(Z) - pole_sum([0.5, 1.5], [0.4, 0.2])(Z)).max() < 0.01
    assert read("g.dat", beta=np.inf, statistic="boson").blocks.items[None].axis.boson


def test_frequencies_at_zero_temperature_are_not_taken_for_times(tmp_path):
    nu = np.linspace(0, 5, 40) ** 2
    (tmp_path / "g.dat").write_text(as_text(nu, 2 / (1 + nu**2)))
    axis = read(tmp_path / "g.dat", beta=np.inf, statistic="boson").blocks.items[None].axis
    assert axis.domain == "frequency"


def test_the_imaginary_part_alone(cli):
    g = pole_sum([-1, 1], [0.5, 0.5])
    fit, out = continued(cli, as_text(W, g(IW).imag, 1e-9))
    assert "x,im,err" in out
    assert np.abs(fit(Z) - g(Z)).max() < 1e-4


@pytest.mark.parametrize(
    ("text", "cause", "choice", "exact"),
    [
        (as_text(W, IM, RE), "--columns x,im,re", 0, G),
        (as_text(TAU / BETA, in_time(TAU)), "--beta", None, G),
        (as_text(TAU[:-1], in_time(TAU[:-1])), "--beta 9.9 or --beta 10", None, G),
        (as_text(ORDERS, in_legendre(ORDERS)), "B = 10", 0, G),
        (as_text(np.arange(60), RE, IM), "counts the rows", 1, G),
        (as_text(TAU, CHI_TAU), "--statistic boson", 0, lambda z: 2 / (1 - z**2)),
        (
            as_text(TAU, in_time(TAU, POLES / 10 + 0.2) / 2),
            "time or frequency",
            0,
            lambda z: 5 * G(10 * z - 2),
        ),
    ],
    ids=lambda value: "",
)
def test_a_refusal_names_flags_that_work(cli, text, cause, choice, exact):
    Path("g.dat").write_text(text)
    result = cli("continue", "g.dat")
    assert result.status == 2
    assert cause in result.err
    advice = "--beta B" if choice is None else re.findall("`(.*?)`", result.err)[choice]
    assert np.abs(continued(cli, text, *advice.replace(" B", " 10").split())[0](Z) - exact(Z)).max() < 1e-3


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (as_text(REAL, metal(REAL).real, metal(REAL).imag), (), "already on the real axis"),
        (as_text(REAL, fermi_liquid(REAL).real, fermi_liquid(REAL).imag), (), "already on the real axis"),
        (as_text(REAL, -metal(REAL).imag), (), "already on the real axis"),
        (as_text(REAL, np.exp(-(REAL**2)), 0.01), (), "already on the real axis"),
        (as_text(REAL + 4.1, G(REAL + 0.1j).real, G(REAL + 0.1j).imag), (), "already on the real axis"),
        (as_text(W, RE - 25, -IM), (), "wrong sign"),
        (as_text(W, G(IW - 1).real, 1e-5), (), "a real part alone"),
        (as_text(W, G(IW - 1).real), (), "a real part alone"),
        (as_text(W, RE, header="omega ReSigma\n"), (), "a real part alone"),
        (as_text(W, RE, 1e-5, header="omega ReG11 err\n"), (), "a real part alone"),
        (as_text(W, RE, IM), ("--columns", "x,re,skip"), "a real part alone"),
        (as_text(ORDERS, in_legendre(ORDERS)), ("--domain", "legendre", "--beta", "inf"), "beta = inf"),
        (as_text(W, RE, IM), ("--max-frequency", -1), "max_frequency"),
        (as_text(W, RE, IM), ("--static", 0), "static"),
        (as_text(W, 1e-5 * normal(60).real, 1e-5), (), "a real part alone"),
        (as_text(W, RE, IM), ("--beta", 20), "those of beta = 10"),
        (as_text(W, RE, IM), ("--beta", -1), "positive"),
        (as_text(W, RE, IM), ("--columns", "x,re"), "names 2 columns"),
        (as_text(W, RE, IM), ("--columns", "x,real,im"), "did you mean 're'"),
        (as_text(W, RE, IM), ("--columns", "x,x,im"), "one `x`"),
        (as_text(W, RE, IM, IM), ("--columns", "x,re,im,im"), "for each `re`"),
        (as_text(W, RE, IM), ("--overlap", "input.h5"), "output of Green"),
        (as_text(W, RE, IM), ("--error", "nothing"), "neither a number"),
        (as_text(W, RE, IM), ("-o", "g.dat"), "destroy"),
        (as_text(TAU, in_time(TAU)), ("--beta", 8), "outside of 0 to beta"),
        (as_text(TAU, in_time(TAU)), ("--domain", "legendre", "--beta", 8), "whole numbers"),
        (as_text(TAU, in_time(TAU)), ("--domain", "time", "--columns", "x,im"), "needs a column `re`"),
        (as_text(TAU[:60], in_time(TAU[:60])), ("--domain", "time"), "pass --beta"),
    ],
    ids=lambda value: "",
)
def test_refusals_name_their_cause(cli, text, flags, message):
    Path("g.dat").write_text(text)
    result = cli("continue", "g.dat", *flags)
    assert result.status == 2
    assert message in result.err


@pytest.mark.parametrize(
    ("omega", "function"),
    [
        (np.linspace(-3, 3, 200), lambda z: 2 / (1 - z**2)),
        (np.linspace(-4, 2.5, 200), lambda z: 2 / (1 - z**2)),
        (np.linspace(0, 3, 200), lambda z: 2 / (1 - z**2)),
        (np.linspace(0, 3, 200), lambda z: G(z - 1.5) + 2),
    ],
)
def test_real_frequencies_are_told_by_causality_where_the_symmetry_is_right(tmp_path, omega, function):
    values = function(omega + 0.3j)
    (tmp_path / "g.dat").write_text(as_text(omega, values.real, values.imag, header="omega re im\n"))
    with pytest.raises(pes.InputError, match="already on the real axis"):
        read(tmp_path / "g.dat")


def test_two_imaginary_parts_never_pass_for_one_complex_function(cli):
    first, second = pole_sum([-4, 4], [0.5, 0.5]), pole_sum([-6, 6], [0.5, 0.5])
    text = as_text(W[:20], first(IW[:20]).imag, second(IW[:20]).imag)
    Path("g.dat").write_text(text)
    assert "`--columns x,im,im`" in cli("continue", "g.dat").err
    assert np.allclose(continued(cli, text, "--columns", "x,im,im")[0]["1"](Z), second(Z), atol=1e-4)


@pytest.mark.parametrize("sign", [1, -1])
def test_legendre_series_side_by_side_that_were_cut_short(tmp_path, sign):
    orders, shifts = ORDERS[:20], (0, -0.4)
    series = [in_legendre(orders, POLES + shift, 300) for shift in shifts]
    (tmp_path / "g.dat").write_text(as_text(orders, *(sign * values for values in series)))
    found = read(tmp_path / "g.dat", beta=300, statistic="fermion").blocks.items.values()
    for sampled, values in zip(found, series, strict=True):
        assert sampled.axis.domain == "legendre"
        assert np.allclose(sampled.data, values)


def test_list_takes_the_flags_that_it_asks_for(cli):
    Path("g.dat").write_text(as_text(ORDERS, in_legendre(ORDERS)))
    assert "`--domain legendre --beta B`" in cli("list", "g.dat").err
    assert "25 Legendre orders" in cli("list", "g.dat", "--domain", "legendre", "--beta", BETA).out


def test_text_keeps_the_limits_on_size(cli, monkeypatch):
    Path("g.dat").write_text(as_text(W, RE, IM))
    monkeypatch.setattr("triqs_pes.inputs.validation.MAX_POINTS", len(W) - 1)
    assert "60 points exceed the limit" in cli("continue", "g.dat").err
    with open("g.dat", "ab") as file:
        file.truncate(2**30 + 1)
    assert "exceeds the limit of 1 GiB" in cli("continue", "g.dat").err


def test_labelled_matrix_entries_keep_their_names_and_order(cli):
    matrices = {
        "up": pole_sum(POLES, [[[0.5, 0.5j], [-0.5j, 0.5]], [[0.5, -0.5j], [0.5j, 0.5]]]),
        "down": lambda z: G(z)[:, None, None] * np.eye(2),
    }
    iw = np.r_[-IW[::-1], IW]
    names, columns = ["Frequency"], [iw.imag]
    for spin, function in matrices.items():
        for i, j in np.ndindex(2, 2):
            names += [f"{part}(Sigma_{{shell=0, spin={spin}, {i}, {j}}})" for part in ("Re", "Im")]
            columns += [function(iw)[:, i, j].real, function(iw)[:, i, j].imag]
    header = "# [Column] Data\n" + "".join(f"# [{k}] {name}\n" for k, name in enumerate(names, 1))
    Path("g.dat").write_text(as_text(*columns, header=header))
    result = cli("continue", "g.dat", "-o", "out.h5", *WINDOW)
    (warning,) = result.err.splitlines()
    assert result.status == 0
    assert "no Fermi liquid" in warning  # of a function that is two poles
    fit = pes.load_fit("out.h5", "G_w_fit")
    assert list(fit) == ["up", "down"]
    for spin, function in matrices.items():
        assert fit[spin].kind == "self_energy"
        assert np.abs(fit[spin](Z) - function(Z)).max() < 1e-4


def test_a_labelled_triangle_is_refused(cli):
    g = coupled_bands(IW)
    parts = [part(g[:, i, j]) for i, j in ((0, 0), (0, 1), (1, 1)) for part in (np.real, np.imag)]
    Path("g.dat").write_text(as_text(W, *parts, header="w ReG11 ImG11 ReG12 ImG12 ReG22 ImG22\n"))
    assert "one triangle" in cli("continue", "g.dat").err


def test_named_orbitals_one_after_another(cli):
    shifts = {"dyz": 0, "dxy": 0.3}
    text = "".join(
        f"{name} {w} {g.real} {g.imag}\n"
        for name, e in shifts.items()
        for w, g in zip(W, G(IW - e), strict=True)
    )
    Path("g.dat").write_text("orbital omega re im\n" + text)
    assert cli("continue", "g.dat", "-o", "out.txt", *WINDOW).status == 0
    assert Path("out.txt").read_text().split()[2:8:3] == ["dyz:Re", "dxy:Re"]
    assert np.allclose(np.loadtxt("out.txt")[:, 4], G(Z - 0.3).real, atol=1e-4)


def test_points_printed_with_few_digits_are_restored(tmp_path):
    tau = np.linspace(0, BETA, 300)
    for points, values in ((W, (RE, IM)), (tau, (in_time(tau),))):
        (tmp_path / "g.dat").write_text(as_text(points.round(3), *values))
        assert np.allclose(read(tmp_path / "g.dat").blocks.items[None].axis.points, points, rtol=1e-5, atol=0)


NAMES = {
    "frequency": ["omega", "w_n", "iw", "ω", "Frequency"],
    "time": ["tau", "τ", "time"],
    "legendre": ["l", "order"],
    "re": ["Re{}", "Re({})", "real_{}", "{}.real", "Re[{}]"],
    "im": ["Im{}", "Im({})", "imag_{}", "{}.imag", "Im[{}]"],
    "err": ["err_{}", "error({})", "d{}", "{}_err", "std_{}"],
    "err_re": ["err_re_{}", "error(Re({}))", "dRe{}", "Re{}_err", "errRe{}"],
    "err_im": ["err_im_{}", "error(Im({}))", "dIm{}", "Im{}_err", "errIm{}"],
}
PATTERNS = ["re,im", "re,im,err", "re,im,err_re,err_im", "re,err_re,im,err_im", "im,err"]


@st.composite
def tables(draw):
    """The bytes of a file, the flags that it needs, and what it holds."""
    domain = draw(st.sampled_from(["frequency", "frequency", "time", "legendre"]))
    beta, count = draw(st.sampled_from([2, 10, 38.68, 100])), draw(st.sampled_from([40, 64, 201]))
    seed, level = draw(st.integers(0, 999)), draw(st.sampled_from([1e-8, 1e-4]))
    x = {
        "frequency": matsubara(beta, count).imag,
        "time": np.linspace(0, beta, count),
        "legendre": np.arange(40),
    }[domain]
    roles = draw(st.sampled_from(PATTERNS if domain == "frequency" else ["re", "re,err"])).split(",")
    how, orbitals = draw(st.sampled_from(["numbers", "header", "flag"])), draw(st.integers(1, 3))
    stacked = orbitals > 1 and draw(st.booleans())
    if "re" not in roles and not stacked and how == "numbers":
        orbitals = 1  # several need a longer tail to be told from Re and Im
    functions = []
    for orbital in range(orbitals):
        poles = POLES * draw(st.sampled_from([0.5, 1, 2])) + 0.1 * orbital
        if domain == "frequency":
            values = noisy(pole_sum(poles, WEIGHTS)(1j * x), level, seed + orbital)
            values += draw(st.sampled_from([0, -3, 25]))
        else:
            values = (in_time if domain == "time" else in_legendre)(x, poles, beta) + level * normal(
                len(x), seed
            ).real
        errors = {"err": level, "err_re": level, "err_im": 2 * level}
        functions.append(
            {role: errors.get(role, values.real if role == "re" else values.imag) + 0 * x for role in roles}
        )
    style = draw(st.integers(0, 4))
    columns = [("x", draw(st.sampled_from(NAMES[domain])), np.tile(x, orbitals if stacked else 1))]
    if stacked:
        columns.insert(0, ("orbital", "orbital", np.repeat([3, 1, 2][:orbitals], len(x))))
        columns += [
            (role, NAMES[role][style].format("G"), np.concatenate([f[role] for f in functions]))
            for role in roles
        ]
    else:
        columns += [
            (role, NAMES[role][style].format(f"G_{label}"), f[role])
            for label, f in zip("cab", functions, strict=False)
            for role in roles
        ]
    if how != "numbers":
        columns.append(("skip", "sign", normal(len(columns[0][2]), seed).real))
        if orbitals == 1 or stacked:
            columns = draw(st.permutations(columns))
    divider = draw(st.sampled_from([" ", "    ", "\t", ",", ", ", ";"]))
    text = as_text(
        *(values for *_, values in columns),
        divider=divider,
        number=draw(st.sampled_from(["{:.12e}", "{:.15g}"])),
    )
    if divider in ";\t" and draw(st.booleans()):
        text = text.replace(".", ",")
    if how == "header":
        text = (
            draw(st.sampled_from(["", "# ", "%"]))
            + divider.join(name for _, name, _ in columns)
            + "\n"
            + text
        )
    text = draw(st.sampled_from(["", "Run 7 of 12\n", "# Größe\n\n", "Results\n"])) + text
    text = text.replace("\n", draw(st.sampled_from(["\n", "\r\n", "\n\n", f"\n{divider}\n"])))
    stated = {"beta": beta} if domain == "legendre" or beta == 38.68 else {}
    if how == "flag":
        stated["columns"] = tuple(role for role, *_ in columns)
    names = "312" if stacked else [f"G_{label}" for label in "cab"] if how == "header" else "012"
    expected = dict(zip(names if orbitals > 1 else [None], functions, strict=False))
    return text.encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))), stated, (domain, x, expected)


@settings(max_examples=4 * settings().max_examples)
@given(tables())
def test_a_random_layout_is_read_back(tmp_path, table):
    content, stated, (domain, x, expected) = table
    (tmp_path / "g.dat").write_bytes(content)
    found = read(tmp_path / "g.dat", **stated).blocks.items
    assert list(found) == list(expected)
    for sampled, columns in zip(found.values(), expected.values(), strict=True):
        assert (sampled.axis.domain, sampled.axis.boson) == (domain, False)
        assert np.allclose(sampled.axis.points, x, rtol=1e-10)
        assert np.allclose(sampled.data, columns.get("re", 0) + 1j * columns.get("im", 0), rtol=1e-10)
        if "err_re" in columns:
            assert np.allclose(sampled.error, columns["err_re"] + 1j * columns["err_im"], atol=0)
        elif "err" in columns:
            assert np.allclose(sampled.error, columns["err"], atol=0)
        else:
            assert sampled.error is None


@settings(max_examples=4 * settings().max_examples)
@given(tables(), st.data())
def test_a_mangled_file_is_read_or_refused(tmp_path, table, data):
    content = table[0]
    for _ in range(data.draw(st.integers(1, 3))):
        start = data.draw(st.integers(0, min(len(content), data.draw(st.sampled_from([200, 10**6])))))
        junk = data.draw(
            st.binary(max_size=3) | st.sampled_from([b"\n", b"-", b"e99", b"nan", b" 0 ", b"#", b"("])
        )
        content = content[:start] + junk + content[start + data.draw(st.sampled_from([0, 1, 30, 10**6])) :]
    (tmp_path / "g.dat").write_bytes(content)
    try:
        found = read(tmp_path / "g.dat", **table[1]).blocks.items
    except pes.InputError as refusal:
        assert len(str(refusal).splitlines()) == 1  # noqa: PT017
    else:
        assert all(np.isfinite(sampled.data).all() for sampled in found.values())
