import io
import math
import os
import pickle
import subprocess
import sys
from decimal import Decimal
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pandas
import pytest
import scipy.sparse
import sympy
import thetasum
from thetasum import Lattice

GRAM = np.array([[2.0, 0.5], [0.5, 3.0]])
GRID = np.mgrid[-8:9, -8:9].reshape(2, -1).T
VALUE = np.exp(-((GRID @ GRAM) * GRID).sum(axis=1)).sum()


class FpylllMatrix:
    """What the package may rely on in fpylll's IntegerMatrix: sizes as attributes."""

    def __init__(self, rows):
        self.rows, self.nrows, self.ncols = rows, len(rows), len(rows[0])

    def __getitem__(self, index):
        return self.rows[index[0]][index[1]]


class SageRational:
    """Sage's numbers have their parts as methods."""

    def __init__(self, value):
        self.numerator, self.denominator = (
            lambda: Fraction(value).numerator,
            lambda: Fraction(value).denominator,
        )


class SageMatrix(FpylllMatrix):
    def __init__(self, rows):
        self.rows = [[SageRational(entry) for entry in row] for row in rows]
        self.nrows, self.ncols = lambda: len(rows), lambda: len(rows[0])


@pytest.mark.parametrize(
    "gram",
    [
        GRAM.tolist(),
        np.asfortranarray(GRAM),
        np.kron(GRAM, np.ones((2, 2)))[::2, ::2],
        GRAM.astype(">f4"),
        GRAM.astype(np.float16),
        GRAM.astype(np.longdouble),
        GRAM.astype(complex),
        list(GRAM),
        ((2, Fraction(1, 2)), (Decimal("0.5"), np.int8(3))),
        [["2", "1/2"], ["0.5", 3]],
        sympy.Matrix([[2, sympy.Rational(1, 2)], [sympy.Float(0.5), sympy.sqrt(9)]]),
        scipy.sparse.csr_matrix(GRAM),
        SageMatrix(GRAM.tolist()),
        "[2 1/2; 1/2 3]",
    ],
)
def test_every_kind_of_matrix(gram):
    assert float(Lattice.from_gram(gram).theta()) == pytest.approx(VALUE, rel=1e-14)


@pytest.mark.parametrize(
    "wrap", [list, FpylllMatrix, SageMatrix, sympy.Matrix, lambda rows: np.array(rows, dtype=object)]
)
@pytest.mark.parametrize("big", [2**60 + 1, 3**10000], ids=["61 bits", "4772 digits"])
def test_big_integers_stay_exact(wrap, big):
    assert Lattice.from_basis(wrap([[big, big + 1], [big - 1, big]])).series(1).counts == [1, 4]
    assert Lattice.named("Z2").distance([big, 0.25]).closest.tolist() == [big, 0]


@pytest.mark.parametrize(
    "ring",
    [{"base_ring": lambda: SimpleNamespace(characteristic=lambda: 5)}, {"modulus": lambda: 5}],
    ids=["Sage", "FLINT"],
)
def test_residues_keep_their_modulus(ring):
    residues = SageMatrix([[1, 2]])
    vars(residues).update(ring)
    # x + 2y = 0 has the short solutions ±(2, -1), and modulo 5 also ±(1, 2).
    for modulus in None, 5:
        assert Lattice.kernel(residues, modulus).series(5).counts == [1, 4]
    for call in lambda: Lattice.kernel(residues, 7), lambda: Lattice.from_basis(residues):
        with pytest.raises(ValueError, match="entries modulo 5"):
            call()


def test_a_list_of_residues_keeps_their_modulus():
    class Residue(int):
        def modulus(self):
            return 5

    assert Lattice.kernel([[Residue(1), Residue(2)]]).series(5).counts == [1, 4]


def test_another_librarys_integer_is_a_seed():
    law = thetasum.DiscreteGaussian(Lattice.named("Z2"), sigma=9)
    np.testing.assert_array_equal(law.rvs(5, sympy.Integer(3)), law.rvs(5, 3))


def test_int64_beyond_doubles_and_fractions_stay_exact():
    assert Lattice.from_basis(np.array([[2**62, 2**62 + 1], [2**62 - 1, 2**62]])).series(1).counts == [1, 4]
    assert Lattice.from_gram([[Fraction(1, 3)]]).series(2).norms2 == [0, Fraction(1, 3), Fraction(4, 3)]
    assert Lattice.named("Z1").theta(scale=Fraction(1, 10**800)).log_value == pytest.approx(
        math.log(math.pi) / 2 + 400 * math.log(10)
    )


@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (lambda: Lattice.from_gram([[1, 2], [2, 1]]), ValueError, "not positive definite"),
        (lambda: Lattice.from_gram([[1, 2], [2]]), ValueError, "same length"),
        (lambda: Lattice.from_gram([[math.nan]]), ValueError, "finite"),
        (lambda: Lattice.from_gram([[None]]), TypeError, "must hold numbers"),
        (lambda: Lattice.from_gram(np.ones((2, 2, 2))), ValueError, "two axes"),
        (lambda: Lattice.from_gram([]), ValueError, "empty"),
        (lambda: Lattice.named("Z2").theta([1, 2, 3]), ValueError, "length 3"),
        (lambda: Lattice.named("Z2").theta(sigma=1, scale=1), ValueError, "at most one width"),
        (lambda: Lattice.named("Z2").theta(sigma=[1, 2]), TypeError, "one real number"),
        (lambda: Lattice.named("Z2").theta(reltol=1), TypeError, "reltol"),
        (lambda: Lattice.named("Z2").theta(seed=-1), ValueError, "seed"),
        (lambda: Lattice.named("Z2").theta(method="gibbs"), ValueError, "no method gibbs"),
        (lambda: thetasum.DiscreteGaussian(Lattice.named("Z2"), sigma=0), ValueError, "sigma"),
        (lambda: thetasum.riemann_theta([0, 0], [[1j]] * 2), ValueError, "square"),
    ],
)
def test_bad_input(call, error, cause):
    with pytest.raises(error, match=cause):
        call()


def test_load_reads_what_numpy_writes(tmp_path):
    for array in (
        GRAM,
        np.asfortranarray([[1, 2, 3], [4, 5, 6]], dtype=">i2"),
        GRAM * (1 - 2j),
        np.array([0.1, 0.2]),
    ):
        np.save(tmp_path / "a.npy", array)
        np.savetxt(tmp_path / "a.csv", array, delimiter=",")
        for source in (
            tmp_path / "a.npy",
            str(tmp_path / "a.csv"),
            io.StringIO(str(array)),
            io.StringIO(repr(array)),
        ):
            np.testing.assert_array_equal(thetasum.load(source), array)
    with pytest.raises(ValueError, match="abbreviated"):
        thetasum.load(io.StringIO(str(np.eye(100))))
    with pytest.raises(FileNotFoundError):
        thetasum.load(tmp_path / "missing")


def test_a_table_of_mixed_types_keeps_big_integers():
    frame = pandas.DataFrame({"a": [2**60 + 1, 2**60], "b": [1.0, 1.0]})
    assert Lattice.from_basis(frame).series(1).counts == [1, 4]


def test_a_doubtful_file_warns(tmp_path):
    (path := tmp_path / "basis.csv").write_text("0,1\n7,5\n12,5\n")
    with pytest.warns(UserWarning, match="header"):
        Lattice.from_basis(path)


def test_exact_complex_entries_stay_exact_and_survive_pickling():
    cusp = 5e7**0.5 * (1 + 1j)
    for omega in "0.1+1e-9i", [[sympy.Rational(1, 10) + sympy.I / 10**9]]:
        found = pickle.loads(pickle.dumps(thetasum.RiemannTheta(omega)))([0])
        assert abs(complex(found) - cusp) < 1e-9


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
def test_what_does_not_fit_raises_memory_error():
    script = """
import resource, pytest, thetasum
resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
with pytest.raises(MemoryError):
    thetasum.Lattice.named("Z8").sample(10**8, threads=2)
with pytest.raises(MemoryError):
    thetasum.Lattice.from_factor([1.0] * 12000, 1).moments(threads=2)
with pytest.raises(MemoryError):
    thetasum.Lattice.from_gram("%%MatrixMarket matrix coordinate real general\\n12000 12000 1\\n1 1 2\\n")
"""
    subprocess.run([sys.executable, "-c", script], check=True, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"})
