"""Files as NumPy, SciPy and pandas write them, read back and compared with what was saved."""

import gzip
import io
import os
import signal
import threading
import warnings
import zipfile

import numpy as np
import pandas
import pytest
import scipy.io
import scipy.sparse
import thetasum
from thetasum import Lattice

TABLE = np.array([[2.5, 0, -1.25, 7], [0, 0, 3, 0.5], [4, 0.125, 0, -6], [0, 9, 0, 0], [1, 0, 0, 2], [0] * 4])
GRAM = np.array([[2.0, 0.5], [0.5, 3.0]])
TIMES = pandas.date_range("2026-01-31", periods=len(TABLE), freq="250ms")


def assert_reads(path, truth):
    np.testing.assert_array_equal(thetasum.load(path), truth)


@pytest.mark.parametrize("name", ["table.csv.gz", "table.csv.zip", "table.csv"])
@pytest.mark.parametrize(
    "index",
    [None, TIMES, TIMES.tz_localize("UTC"), TIMES.date, TIMES.time, TIMES - TIMES[0], TIMES.to_period("M")],
)
def test_tables_of_pandas(tmp_path, name, index):
    pandas.DataFrame(TABLE, index=index).to_csv(tmp_path / name)
    assert_reads(tmp_path / name, TABLE)


@pytest.mark.parametrize("orient", ["columns", "index", "records", "split", "table", "values", "lines"])
@pytest.mark.parametrize("index", [None, TIMES, list("abcdef")])
@pytest.mark.parametrize("is_reset", [False, True])
def test_json_of_pandas(tmp_path, orient, index, is_reset):
    frame = pandas.DataFrame(TABLE, index=index, columns=list("wxyz"))
    is_labelled = isinstance(index, list)
    if (is_reset and orient in ("values", "table")) or (is_labelled and orient == "index" and not is_reset):
        return
    layout = {"orient": "records", "lines": True} if orient == "lines" else {"orient": orient}
    for dates in ("iso", "epoch")[: 1 if orient == "table" else 2]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            (frame.reset_index() if is_reset else frame).to_json(tmp_path / "t", date_format=dates, **layout)
            assert_reads(tmp_path / "t", TABLE)


def test_json_that_could_be_transposed_warns_and_a_gap_is_refused():
    with pytest.warns(UserWarning, match="read as a column"):
        assert_reads(io.StringIO(pandas.DataFrame(TABLE).to_json()), TABLE)
    for orient in ("index", "split", "table", "records"):
        assert_reads(io.StringIO(pandas.Series(TABLE[0]).to_json(orient=orient)), TABLE[0])
    for orient in ("columns", "records", "split"):
        with pytest.raises(ValueError, match="null"):
            thetasum.load(io.StringIO(pandas.DataFrame({"x": [1, None], "y": [2, 3]}).to_json(orient=orient)))


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "dia", "bsr"])
@pytest.mark.parametrize("truth", [TABLE, TABLE.T, TABLE * (1 - 2j), (8 * TABLE).astype(np.int16), TABLE > 0])
def test_sparse_matrices_of_scipy(tmp_path, layout, truth):
    options = {"blocksize": (2, 2)} if layout == "bsr" else {}
    for kind in ("matrix", "array"):
        scipy.sparse.save_npz(tmp_path / "s.npz", getattr(scipy.sparse, f"{layout}_{kind}")(truth, **options))
        assert_reads(tmp_path / "s.npz", truth)


@pytest.mark.parametrize("is_packed", [False, True])
@pytest.mark.parametrize(
    "truth",
    [TABLE, TABLE * (1 - 2j), TABLE.astype(np.float32), TABLE > 0, np.array([[2**62 + 1, -3], [5, 7]])],
)
def test_dense_arrays_of_matlab_and_numpy(tmp_path, truth, is_packed):
    scipy.io.savemat(tmp_path / "a.mat", {"about": "text", "Q": truth}, do_compression=is_packed)
    assert_reads(tmp_path / "a.mat", truth)
    if truth.dtype.kind != "i":
        scipy.io.savemat(tmp_path / "a.mat", {"Q": scipy.sparse.csc_array(truth)}, do_compression=is_packed)
        assert_reads(tmp_path / "a.mat", truth)
    (np.savez_compressed if is_packed else np.savez)(tmp_path / "a.npz", np.asfortranarray(truth))
    assert_reads(tmp_path / "a.npz", truth)
    assert_reads(io.BytesIO(gzip.compress((tmp_path / "a.npz").read_bytes())), truth)


def test_a_name_picks_an_array_unless_a_file_has_it(tmp_path):
    center = np.array([0.25, 0.5])
    np.savez(tmp_path / "both.npz", Q=GRAM, a=center)
    scipy.io.savemat(tmp_path / "both.mat", {"Q": GRAM, "a": center}, do_compression=True)
    (tmp_path / "both.json").write_text(f'{{"Q": {GRAM.tolist()}, "a": {center.tolist()}}}')
    truth = Lattice.from_gram(GRAM).theta(center=center).log_value
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match="'Q', 'a'; pick one"):
            Lattice.from_gram(path)
        with pytest.raises(ValueError, match=r"no array 'B'.*'Q', 'a'"):
            thetasum.load(f"{path}:B")
        assert Lattice.from_gram(f"{path}:Q").theta(center=f"{path}:a").log_value == pytest.approx(truth)
    (tmp_path / "both.npz:Q").write_text("7 8")
    assert_reads(tmp_path / "both.npz:Q", [7, 8])


def test_structures_and_what_matlab_holds_besides(tmp_path):
    path = tmp_path / "run.mat"
    cells = np.array([1, "x"], dtype=object)
    scipy.io.savemat(path, {"run": {"Q": GRAM, "more": {"a": TABLE}}, "c": cells, "t": np.ones((2, 2, 2))})
    assert_reads(f"{path}:run.more.a", TABLE)
    for name, cause in [("run", r"'run.Q', 'run.more.a'"), ("c", "cell array"), ("t", "two dimensions")]:
        with pytest.raises(ValueError, match=cause):
            thetasum.load(f"{path}:{name}")
    with pytest.raises(ValueError, match=r"7\.3.*-v7"):
        thetasum.load(io.BytesIO(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(384) + b"\x89HDF"))


def test_a_large_sparse_file_stays_sparse(tmp_path):
    # No dense matrix may be this large.
    chain = scipy.sparse.diags([-0.25, 2, -0.25], [-1, 0, 1], shape=(20_000, 20_000))
    scipy.sparse.save_npz(tmp_path / "chain.npz", chain)
    scipy.io.savemat(tmp_path / "chain.mat", {"Q": chain, "n": 1}, do_compression=True)
    for name in ("chain.npz", "chain.mat:Q"):
        assert Lattice.from_gram(tmp_path / name).ambient_dimension == 20_000


def test_an_array_past_the_limit_is_not_unpacked():
    with (
        zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive,
        archive.open("Q.npy", "w") as member,
    ):
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**5, 10**5)}
        np.lib.format.write_array_header_1_0(member, header)
        member.write(bytes(10**6))
    with pytest.raises(ValueError, match="past the limit"):
        thetasum.load(io.BytesIO(file.getvalue()))


@pytest.mark.parametrize("name", ["gram.txt", "data/gram", "run (1).csv", "gone.npz:Q", "2026_01.npy"])
def test_a_missing_file_is_named(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    for call in (Lattice.from_gram, Lattice.from_basis, thetasum.RiemannTheta, thetasum.load):
        for path in (name, tmp_path / name):
            with pytest.raises(FileNotFoundError) as caught:
                call(path)
            assert name in str(caught.value)
    with pytest.raises(ValueError, match="No such file"):
        Lattice.named("Z2").theta(center=name)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_ctrl_c_ends_the_wait_for_a_pipe(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    writer = os.open(tmp_path / "pipe", os.O_RDWR)
    threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        thetasum.load(tmp_path / "pipe")
    os.close(writer)
