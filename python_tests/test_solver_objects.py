"""Real cthyb and CT-SEG solvers, on Anderson models whose self-energy exact diagonalisation gives."""

from types import SimpleNamespace

import numpy as np
import pytest
from conftest import need
from models import noisy, pole_sum

import triqs_pes as pes
from triqs_pes.objects.reading import read_function

BETA, U, BATH_LEVEL, TIMES, FREQUENCIES = 5.0, 2.0, 0.2, 1201, 100
SPINS = ("up", "down")
# A run of this many cycles measures densities and the lowest G(iω) to about 0.005. The bounds below allow
# five times that, times U for a moment and times 1 / G² for Σ.
RUN = {"n_cycles": 20_000, "length_cycle": 20, "n_warmup_cycles": 500, "verbosity": 0}
MOMENT_BOUND, SIGMA_BOUND = 0.025 * U, 0.15
SHORT_RUN = pytest.mark.filterwarnings("ignore::triqs_pes.FitWarning")  # whose Σ is rightly called noisy
DENSITY_MATRIX = {"measure_density_matrix": True, "use_norm_as_weight": True}


class Anderson:
    """Orbitals with the levels `h`, a repulsion U between any two electrons, and a bath site for each."""

    def __init__(self, h=((-0.7,),), v=((0.8,),)):
        self.gf, self.operators = need("triqs.gf"), need("triqs.operators")
        self.h, self.v, self.size = np.array(h), np.array(v), len(h)
        self.structure = [(spin, self.size) for spin in SPINS]
        numbers = [self.operators.n(spin, i) for spin in SPINS for i in range(self.size)]
        self.h_int = U * sum(a * b for i, a in enumerate(numbers) for b in numbers[:i])
        self.h_loc0, self.mesh = self.quadratic(self.h), self.gf.MeshImFreq(BETA, "Fermion", FREQUENCIES)
        self.iw = np.array([complex(point) for point in self.mesh])

    def quadratic(self, matrix):
        c, c_dag = self.operators.c, self.operators.c_dag
        return sum(x * c_dag(s, i) * c(s, j) for s in SPINS for (i, j), x in np.ndenumerate(matrix) if x)

    def inverse_g0(self, z):
        return (
            np.multiply.outer(z, np.eye(self.size)) - self.h - pole_sum([BATH_LEVEL], [self.v @ self.v.T])(z)
        )

    def sigma(self, z):
        atom_diag, d = need("triqs.atom_diag"), self.size
        whole = np.block([[self.h, self.v], [self.v.T, BATH_LEVEL * np.eye(d)]])
        orbitals = [(spin, i) for spin in SPINS for i in range(2 * d)]
        atom = atom_diag.AtomDiag(self.quadratic(whole) + self.h_int, orbitals)
        terms = atom_diag.atomic_g_iw(atom, BETA, [(spin, 2 * d) for spin in SPINS], 2000)["up"]
        orders = np.round((z.imag * BETA / np.pi - 1) / 2).astype(int)
        return self.inverse_g0(z) - np.linalg.inv(terms.data[2000 + orders, :d, :d])

    def moments(self):
        z = np.array([1j * np.pi / BETA * 3001])
        (far,) = self.sigma(z)
        return far.real, -far.imag * z.imag

    def fill_bath(self, solver):
        tau = np.linspace(0, BETA, TIMES)
        level = -np.exp(-tau * BATH_LEVEL) / (1 + np.exp(-BETA * BATH_LEVEL))
        for spin in SPINS:
            solver.Delta_tau[spin].data[:] = np.multiply.outer(level, self.v @ self.v.T)

    def cthyb(self, delta_interface=False, **parameters):
        solver = need("triqs_cthyb").Solver(BETA, self.structure, FREQUENCIES, TIMES, 12, delta_interface)
        if delta_interface:
            self.fill_bath(solver)
            parameters["h_loc0"] = self.h_loc0
        else:
            for spin in SPINS:
                solver.G0_iw[spin].data[:] = np.linalg.inv(self.inverse_g0(self.iw))
        solver.solve(h_int=self.h_int, **RUN | parameters)
        return solver

    def ctseg(self, retarded=0.0, **parameters):
        solver = need("triqs_ctseg").Solver(beta=BETA, gf_struct=self.structure, n_tau=TIMES)
        self.fill_bath(solver)
        solver.D0_tau["up", "up"].data[:] = retarded
        solver.solve(h_int=self.h_int, h_loc0=self.h_loc0, **RUN | parameters)
        return solver


def stored(solver, folder):
    archive = need("h5").HDFArchive
    with archive(str(folder / "solver.h5"), "w") as file:
        file["S"] = solver
    with archive(str(folder / "solver.h5"), "r") as file:
        return file["S"]


def block_of(solver):
    return read_function(solver).items["up"]


def assert_exact_at_the_lowest_frequency(block, model):
    lowest = len(block.data) // 2
    exact = model.sigma(1j * block.axis.points[lowest : lowest + 1])[0]
    assert np.abs(block.data[lowest] - exact).max() < SIGMA_BOUND * model.size**2


@pytest.fixture(scope="module")
def model():
    return Anderson()


@pytest.fixture(scope="module")
def live(model):
    return model.cthyb(**DENSITY_MATRIX)


@pytest.mark.triqs
@SHORT_RUN
def test_a_solver_gives_its_self_energy_with_its_moments(model, live):
    fit = pes.fit(live, degenerate=[SPINS])["up"]
    assert fit.kind == "self_energy"
    measured = np.mean(list(live.Sigma_moments.values()), axis=0)
    assert np.allclose([fit.constant, fit.weights.sum(axis=0)], measured, rtol=0, atol=1e-8)
    assert np.allclose(measured, model.moments(), rtol=0, atol=MOMENT_BOUND)
    assert np.abs(fit(model.iw) - model.sigma(model.iw)).max() < SIGMA_BOUND
    assert "Hartree term and first moment imposed" in str(fit)


@pytest.mark.triqs
@pytest.mark.parametrize("delta_interface", [False, True])
def test_a_stored_solver_gives_what_the_live_one_gave(model, delta_interface, tmp_path):
    solver = model.cthyb(delta_interface, n_cycles=2000, **DENSITY_MATRIX)
    before = block_of(solver)
    if not delta_interface:
        solver.G0_iw.zero()  # as if it had been made ready for the next iteration
    after = block_of(stored(solver, tmp_path))
    assert np.allclose(after.data, before.data, rtol=0, atol=1e-4)  # the error of Δ's Fourier transform
    assert np.allclose(
        [after.measured.constant, after.measured.norm], [before.measured.constant, before.measured.norm]
    )


@pytest.mark.triqs
def test_the_two_green_functions_are_enough(live):
    block = block_of(SimpleNamespace(G0_iw=live.G0_iw, G_tau=live.G_tau))
    lowest = slice(FREQUENCIES - 5, FREQUENCIES + 5)
    assert np.allclose(block.data[lowest], live.Sigma_iw["up"].data[lowest], rtol=0, atol=1e-3)


@pytest.mark.triqs
def test_legendre_coefficients_serve_if_nothing_else_was_measured(model):
    block = block_of(model.cthyb(measure_G_tau=False, measure_G_l=True))
    assert_exact_at_the_lowest_frequency(block, model)
    assert block.measured.constant is None
    assert "measure_density_matrix=True would give them" in block.measured.notes[-1]


@pytest.mark.triqs
def test_a_fitted_tail_is_undone_but_the_users_own_changes_stay(model):
    solver = model.cthyb(n_cycles=2000, perform_tail_fit=True, fit_min_n=10, fit_max_n=30)
    assert np.array_equal(block_of(solver).data, solver.Sigma_iw_raw["up"].data)
    solver.Sigma_iw["up"] = (solver.Sigma_iw["up"] + solver.Sigma_iw["down"]) / 2
    assert np.array_equal(block_of(solver).data, solver.Sigma_iw["up"].data)


@pytest.mark.triqs
def test_a_list_of_solvers_is_runs_with_the_mean_of_their_moments(model, live, tmp_path):
    other = model.cthyb(n_cycles=2000, random_seed=7, **DENSITY_MATRIX)
    block = block_of([live, stored(other, tmp_path)])
    assert len(block.runs) == 2
    assert np.allclose(block.measured.constant, (live.Sigma_Hartree["up"] + other.Sigma_Hartree["up"]) / 2)


@pytest.mark.triqs
def test_moments_that_cthyb_gets_wrong_are_left_out():
    hopping = Anderson(h=[[-2.5, 0.5], [0.5, -3]], v=0.8 * np.eye(2))
    solver = hopping.cthyb(n_cycles=5000, **DENSITY_MATRIX)
    measured = block_of(solver).measured
    assert np.allclose(measured.constant, hopping.moments()[0], rtol=0, atol=4 * MOMENT_BOUND)
    assert measured.norm is None

    through_the_bath = Anderson(h=np.diag([-2.5, -3]), v=[[0.8, 0.5], [0.5, 0.8]])
    solver = through_the_bath.cthyb(n_cycles=200, **DENSITY_MATRIX)
    assert abs(through_the_bath.moments()[0][0, 1]) > MOMENT_BOUND > abs(solver.Sigma_Hartree["up"][0, 1])
    assert block_of(solver).measured.constant is None


@pytest.mark.triqs
@pytest.mark.parametrize("package", ["triqs_cthyb", "triqs_ctseg"])
def test_a_solver_that_has_not_run_is_refused(model, package):
    with pytest.raises(pes.InputError, match="solve first"):
        pes.fit(need(package).Solver(beta=BETA, gf_struct=model.structure))


@pytest.mark.triqs
@pytest.mark.parametrize("improved", [False, True])
@SHORT_RUN
def test_ctseg_gives_its_self_energy_and_its_moments(model, improved, tmp_path):
    solver = model.ctseg(measure_F_tau=improved)
    block = block_of(solver)
    assert_exact_at_the_lowest_frequency(block, model)
    assert np.allclose([block.measured.constant, block.measured.norm], model.moments(), 0, MOMENT_BOUND)
    assert np.array_equal(block_of(stored(solver, tmp_path)).data, block.data)
    fit = pes.fit(solver, degenerate=[SPINS])["up"]
    assert np.abs(fit(model.iw) - model.sigma(model.iw)).max() < SIGMA_BOUND
    assert ("F_tau" in str(fit)) == improved


@pytest.mark.triqs
def test_ctseg_gives_only_the_moments_that_it_can_know(model):
    two = Anderson(h=np.diag([-2.5, -3]), v=0.8 * np.eye(2))
    block = block_of(two.ctseg(measure_nn_static=True))
    assert_exact_at_the_lowest_frequency(block, two)
    assert np.allclose([block.measured.constant, block.measured.norm], two.moments(), 0, 2 * MOMENT_BOUND)
    assert block_of(two.ctseg(n_cycles=100)).measured.norm is None
    coupled = Anderson(h=two.h, v=[[0.8, 0.5], [0.5, 0.8]]).ctseg(n_cycles=100)
    for solver in (
        coupled,
        model.ctseg(-0.1, n_cycles=100),
        model.ctseg(measure_densities=False, n_cycles=100),
    ):
        assert block_of(solver).measured.constant is None


@pytest.mark.parametrize(("moments", "is_imposed"), [([1, 4], True), ([1.5, 4], False), ([1, 3], False)])
def test_any_object_with_a_self_energy_serves_and_its_moments_must_agree_with_it(lib, moments, is_imposed):
    sigma = lib.sample(
        lambda z: noisy(1 + 4 / (z - 2), 1e-5)[:, None, None], lib.gf.MeshImFreq(20, "Fermion", 60)
    )
    solver = SimpleNamespace(
        Sigma_iw=lib.gf.BlockGf(name_list=["up"], block_list=[sigma]),
        Sigma_moments={"up": np.reshape(moments, (2, 1, 1))},
    )
    fit = pes.fit(solver)["up"]
    assert (fit.constant.item(), fit.weights.sum()) == pytest.approx((1, 4), abs=1e-9 if is_imposed else 0.01)
    assert ("Σ contradicts the solver" in str(fit)) != is_imposed
    assert pes.fit(solver, constant=1 + 1e-7)["up"].constant.item() == pytest.approx(1 + 1e-7, abs=1e-12)
    assert "stored" not in str(pes.fit(solver, moments=[1, 4]))
    mesh = lib.real_mesh(-3, 3, 7)
    assert np.allclose(pes.continue_gf(solver, mesh, eta=1)["up"].data, fit(lib.points(mesh) + 1j))
