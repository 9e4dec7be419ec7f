"""The public instances, which live in a data folder outside the project."""

import csv
import runpy
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from examples import optimal_power_flow
from pyomo_qcqp_penalty import QCQP, read_qplib


@dataclass(frozen=True)
class Instance:
    path: Path
    maximize: bool
    reference: float
    is_polar: bool = False  # of a power flow

    @property
    def name(self):
        return self.path.stem.removeprefix("QPLIB_").removeprefix("pglib_opf_")

    def load(self):
        """A QCQP, or a Pyomo model."""
        if self.path.suffix == ".m":
            return optimal_power_flow.build_model(optimal_power_flow.read_case(self.path), self.is_polar)
        return _READERS[self.path.suffix](self.path)

    def shortfall(self, value):
        """How much worse than the reference a value is, relatively. It is negative if better."""
        if value is None:
            return np.inf
        return (self.reference - value if self.maximize else value - self.reference) / max(abs(self.reference), 1e-2)


def instances(data, name, only=()):
    """`reference.csv` has the columns set, file, sense and value. The set `pglib-polar` is `pglib` in polar form."""
    name, is_polar = name.removesuffix("-polar"), name.endswith("-polar")
    with open(Path(data) / "reference.csv", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["set"] == name]
    found = [Instance(Path(data) / row["file"], row["sense"] == "max", float(row["value"]), is_polar) for row in rows]
    return [instance for instance in found if not only or any(part in instance.name for part in only)]


def maxcut(n, i, j, weights, name="max-cut"):
    degrees = np.bincount(i, weights, n) + np.bincount(j, weights, n)
    products = sp.coo_array((-2 * weights, (i, j)), shape=(n, n))
    return QCQP.from_arrays(products, degrees, lower=0, upper=1, integer=True, maximize=True, name=name)


def read_entries(path):
    header, *lines = path.read_text().splitlines()
    i, j, values = np.loadtxt(lines, ndmin=2).T
    return int(header.split()[0]), i.astype(int) - 1, j.astype(int) - 1, values


def _read_qubo(path):
    n, i, j, values = read_entries(path)
    products = sp.coo_array((np.where(i == j, values, 2 * values), (i, j)), shape=(n, n))
    return QCQP.from_arrays(products, lower=0, upper=1, integer=True, name=path.stem)


def _read_boxqp(path):
    numbers = np.array(path.read_text().split(), dtype=float)
    n = int(numbers[0])
    Q, c = numbers[n + 1 :].reshape(n, n), numbers[1 : n + 1]
    return QCQP.from_arrays(Q / 2, c, lower=0, upper=1, maximize=True, name=path.stem)


def _read_script(path):
    sys.setrecursionlimit(max(sys.getrecursionlimit(), 20_000))  # Python's compiler needs that for a long sum
    return runpy.run_path(str(path))["model"]


_READERS = {
    ".qplib": read_qplib,
    ".in": _read_boxqp,
    ".sparse": _read_qubo,
    ".txt": lambda path: maxcut(*read_entries(path), name=path.stem),
    ".py": _read_script,
}
