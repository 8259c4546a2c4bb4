"""Each remedy is followed, and must give the right result."""

import re
import warnings

import numpy as np
import pytest
import scipy.sparse as sp

import spblock
from support import dense, messy


@pytest.mark.parametrize("dtype", ["?", "i1", "f2", "f4", ">f4", ">i8", np.longdouble])
def test_the_call_that_is_advised_for_a_dense_a(dtype):
    a = np.eye(2).astype(dtype)
    with pytest.raises(TypeError) as refusal:
        spblock.matmul(a, [1.0, 2])
    (call,) = re.findall("`(.*)`", str(refusal.value))
    assert spblock.matmul(eval(call, {"scipy": __import__("scipy"), "a": a}), [1.0, 2])[1] == 2


@pytest.mark.parametrize(
    "a",
    [np.ones((2, 2, 2)), np.eye(2) * 1j, np.array([["x"]]), None, "a.mtx", spblock.Plan(messy())],
)
def test_no_call_is_advised_where_none_would_do(a):
    with pytest.raises(TypeError, match=r"of real numbers in two dimensions$"):
        spblock.matmul(a, [1.0, 2])


def test_a_complex_matrix_is_not_to_lose_its_imaginary_part():
    a, b = messy() * (1 + 2j), dense(17)
    with pytest.raises(TypeError, match=r"`.real` and `.imag`, one at a time$"):
        spblock.Plan(a)
    np.testing.assert_allclose(spblock.matmul(a.real, b) + 1j * spblock.matmul(a.imag, b), a @ b)


@pytest.mark.parametrize(
    ("a", "b", "message"),
    [
        ([[2**53 + 1, -(2**53)]], [1, 1], "A has"),
        ([[1.0, 1]], [-(2**63), 1], "B has"),
        ([[1.0, 1]], np.uint64([2**53 + 1, 1]), "B has"),
        ([[2**30 + 1, -(2**30)]], [2**30 + 1, 2**30 + 2], "the product may have"),
        ([[2**52, 2**52, 1]], [1, 1, 1], "the product may have"),
    ],
)
@pytest.mark.parametrize("multiply", [spblock.matmul, lambda a, b: spblock.Plan(a) @ b])
def test_integers_that_float64_rounds(a, b, message, multiply):
    with pytest.warns(RuntimeWarning, match=r"integers past 2\*\*53") as seen:
        multiply(sp.csr_array(np.array(a)), b)
    assert str(seen[0].message).startswith(message)
    assert {warning.filename for warning in seen} == {__file__}


def test_integers_that_float64_holds_draw_no_warning():
    assert spblock.matmul(sp.csr_array(np.array([[2**52, 1]])), [1, 1]) == [2**52 + 1]


def test_a_warning_that_repeats_shows_once():
    a = sp.csr_array(np.eye(4, dtype=np.float32) * 1e-30)
    plan = spblock.Plan(a)
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("default")
        for b in np.eye(4, dtype=np.float32) * 1e-30:
            _ = spblock.matmul(a, b), spblock.matmul(a.T, b), plan @ b
    assert len(seen) == 1


def test_the_remedy_for_a_bag_of_words(tmp_path):
    path, entries = tmp_path / "docword.txt", "1 1 2\n1 4 1\n2 3 5\n"
    path.write_text("2\n4\n3\n" + entries)
    with pytest.raises(ValueError, match=r"remove the three lines, .* pass shape=\(2, 4\)$"):
        spblock.read(path)
    path.write_text(entries)
    assert spblock.read(path, shape=(2, 4)).toarray().tolist() == [[2, 0, 0, 1], [0, 0, 5, 0]]


def test_only_options_are_spelled_as_keywords(tmp_path):
    path = tmp_path / "a --pattern.txt"
    path.write_text("0 1 1700000000\n1 2 1700000500\n")
    with pytest.warns(UserWarning, match=r"a --pattern.txt, line 1: .*; pass pattern=True to"):
        spblock.read(path)
    path.write_text("1 2\n0 1\n")
    with pytest.raises(ValueError, match=r"a --pattern.txt, line 2: .*`base` says.*pass base=0"):
        spblock.read(path, base=1)
