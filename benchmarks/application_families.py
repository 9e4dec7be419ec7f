"""Seeded models from signal processing, robotics, power systems, control and statistics. The tests use them too.

Each comes with the way in which its field turns a sample of the relaxation into a feasible point.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.optimize import LinearConstraint
from scipy.sparse.linalg import splu
from scipy.spatial.transform import Rotation

from pyomo_qcqp_penalty import QCQP, ConicConstraint, QuadraticConstraint


@dataclass(frozen=True)
class Application:
    problem: QCQP
    recover: Callable[[np.ndarray], np.ndarray]


def _gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def _real(matrix):
    """A complex matrix as it acts on (Re z, Im z)."""
    blocks = [[matrix.real, -matrix.imag], [matrix.imag, matrix.real]]
    return sp.block_array(blocks, format="csr") if sp.issparse(matrix) else np.block(blocks)


def _gain(channel):
    """The form |h*z|²."""
    return _real(np.outer(channel, channel.conj()))


def _entries(n, rows, columns, values=1.0):
    return sp.coo_array((np.broadcast_to(values, len(rows)).astype(float), (rows, columns)), shape=(n, n))


def _unit_moduli(count, n):
    """|z_i| = 1, where (Re z, Im z) are the first of n variables."""
    return [QuadraticConstraint(_entries(n, [i, count + i], [i, count + i]), lower=1, upper=1) for i in range(count)]


def _normalised(x, count):
    pairs = x[: 2 * count].reshape(2, count)
    return (pairs / np.maximum(np.linalg.norm(pairs, axis=0), 1e-300)).ravel()


def _least_absolute_fit(forms, readings, lower, upper, linear=None):
    """Minimise Σ |x'Ax + a'x - reading|, with two nonnegative variables for each miss."""
    n, m = len(lower), len(forms)
    linear = np.zeros((m, n)) if linear is None else linear
    rows = []
    for k, (form, reading) in enumerate(zip(forms, readings)):
        wide, slopes = sp.coo_array(form), np.pad(linear[k], (0, 2 * m))
        wide.resize(n + 2 * m, n + 2 * m)
        slopes[[n + k, n + m + k]] = -1, 1
        rows.append(QuadraticConstraint(wide, slopes, reading, reading))
    sides = {"lower": np.pad(lower, (0, 2 * m)), "upper": np.pad(upper, (0, 2 * m), constant_values=np.inf)}
    problem = QCQP.from_arrays(c=np.repeat([0.0, 1.0], [n, 2 * m]), constraints=rows, **sides)

    def recover(x):
        x = np.pad(np.clip(x[:n], lower, upper), (0, 2 * m))
        misses = problem.row_excess(x)
        return np.concatenate([x[:n], np.maximum(misses, 0), np.maximum(-misses, 0)])

    return Application(problem, recover)


def _ring_with_closures(count, closures, rng):
    tails = np.append(np.arange(count), rng.integers(count, size=closures))
    return tails, (tails + np.append(np.ones(count, dtype=int), rng.integers(2, count - 1, closures))) % count


def multicast(antennas, users, seed, protected=0):
    """The least power that gives each user a gain of 1, and each protected receiver one of at most 1."""
    channels = _gaussian(np.random.default_rng([1, seed]), users + protected, antennas)
    rows = [QuadraticConstraint(_gain(h), lower=1) for h in channels[:users]]
    rows += [QuadraticConstraint(_gain(h), upper=1) for h in channels[users:]]

    def recover(x):
        return x / max(np.abs(channels[:users].conj() @ (x[:antennas] + 1j * x[antennas:])).min(), 1e-300)

    return Application(QCQP.from_arrays(np.eye(2 * antennas), constraints=rows), recover)


def secondary_user(antennas, users, protected, seed):
    return multicast(antennas, users, seed, protected)


def phase_retrieval(length, measurements, seed):
    """A complex signal from noisy intensities."""
    rng = np.random.default_rng([2, seed])
    probes, signal = _gaussian(rng, measurements, length), _gaussian(rng, length) / np.sqrt(length)
    readings = np.abs(probes.conj() @ signal) ** 2 + 0.1 * rng.standard_normal(measurements)
    open_side = np.full(2 * length, np.inf)
    return _least_absolute_fit([_gain(probe) for probe in probes], readings, -open_side, open_side)


def unimodular_code(length, seed):
    """The code of unit moduli with the best ratio of signal to noise."""
    mixing = _gaussian(np.random.default_rng([3, seed]), length, length)
    form = _real(mixing @ mixing.conj().T) / length
    problem = QCQP.from_arrays(form, constraints=_unit_moduli(length, 2 * length), maximize=True)
    return Application(problem, lambda x: _normalised(x, length))


def mimo_detection(antennas, seed):
    """The likeliest 16-QAM symbols, at 16 dB. Each real part is 2k - 3 for a k from 0 to 3."""
    rng = np.random.default_rng([4, seed])
    channel = 2 * _real(_gaussian(rng, antennas, antennas))
    noise = np.sqrt(5 * antennas / 10**1.6) * rng.standard_normal(2 * antennas)
    received = channel @ rng.integers(4, size=2 * antennas) + noise
    arrays = channel.T @ channel, -2 * received @ channel, received @ received
    return Application(QCQP.from_arrays(*arrays, lower=0, upper=3, integer=True), lambda x: np.clip(np.rint(x), 0, 3))


def sensor_localisation(sensors, seed):
    """Places in the unit square from noisy distances to about ten neighbours, with four anchors."""
    rng, n = np.random.default_rng([5, seed]), 2 * sensors
    places = np.vstack([rng.random((sensors, 2)), [[0.1, 0.1], [0.1, 0.9], [0.9, 0.1], [0.9, 0.9]]])
    distances = np.linalg.norm(places[:sensors, None] - places, axis=2)
    forms, linear, readings = [], [], []
    for i, j in zip(*np.nonzero(np.triu(distances < np.sqrt(3.6 / sensors), 1))):
        own, other, slopes = 2 * i + np.arange(2), 2 * j + np.arange(2), np.zeros(n)
        reading = (distances[i, j] * (1 + 0.05 * rng.standard_normal())) ** 2
        if j < sensors:
            forms.append(_entries(n, [*own, *other, *own], [*own, *other, *other], [1, 1, 1, 1, -2, -2]))
        else:
            forms.append(_entries(n, own, own))
            slopes[own], reading = -2 * places[j], reading - places[j] @ places[j]
        linear.append(slopes)
        readings.append(reading)
    return _least_absolute_fit(forms, readings, np.full(n, -0.1), np.full(n, 1.1), np.array(linear))


def rotation_averaging(poses, closures, seed, noise=0.2):
    """Orthogonal 3×3 matrices from noisy relative rotations. The first is fixed."""
    rng, n = np.random.default_rng([6, seed]), 9 * poses
    truth = Rotation.from_quat(np.vstack([[0, 0, 0, 1], rng.standard_normal((poses - 1, 4))]))
    tails, heads = _ring_with_closures(poses, closures, rng)
    errors = Rotation.from_rotvec(noise * rng.standard_normal((len(tails), 3)))
    measured = (truth[tails].inv() * truth[heads] * errors).as_matrix()
    # ‖R_j - R_i·M‖² = 6 - 2·Σ R_i[row, a]·M[a, b]·R_j[row, b].
    edge, row, a, b = (axis.ravel() for axis in np.indices((len(tails), 3, 3, 3)))
    cost = _entries(n, 9 * tails[edge] + 3 * row + a, 9 * heads[edge] + 3 * row + b, -2 * measured[edge, a, b])
    rows = [
        QuadraticConstraint(_entries(n, first + a, first + b), lower=float(a == b), upper=float(a == b))
        for first in 9 * np.arange(1, poses)[:, None] + [0, 3, 6]
        for a, b in zip(*np.triu_indices(3))
    ]
    lower, upper = (np.append(np.eye(3), np.full(n - 9, side)) for side in (-1, 1))

    def recover(x):
        left, _, right = np.linalg.svd(x.reshape(-1, 3, 3))
        return np.clip((left @ right).ravel(), lower, upper)

    problem = QCQP.from_arrays(cost, None, 6.0 * len(tails), constraints=rows, lower=lower, upper=upper)
    return Application(problem, recover)


def pose_graph(poses, closures, seed, noise=0.1):
    """Headings z and places t in the plane, as complex numbers, from noisy relative poses. The first is fixed."""
    rng = np.random.default_rng([7, seed])
    headings = np.exp(1j * np.append(0, np.cumsum(0.4 * rng.standard_normal(poses - 1))))
    places = np.append(0, np.cumsum(headings[:-1]))
    tails, heads = _ring_with_closures(poses, closures, rng)
    tails, heads = np.delete(tails, poses - 1), np.delete(heads, poses - 1)  # the path need not end where it began
    turns = headings[heads] / headings[tails] * np.exp(1j * noise * rng.standard_normal(len(tails)))
    shifts = (places[heads] - places[tails]) / headings[tails] + np.sqrt(2) * noise * _gaussian(rng, len(tails))
    at_tail, at_head = (sp.eye_array(poses, format="csr")[ends] for ends in (tails, heads))
    turned, shifted = _real(at_head - sp.diags_array(turns) @ at_tail), _real(-sp.diags_array(shifts) @ at_tail)
    misses = sp.block_array([[turned, None], [shifted, _real(at_head - at_tail)]], format="csc")
    upper = np.repeat([1.0, np.inf], 2 * poses)
    lower = -upper
    lower[::poses] = upper[::poses] = 1, 0, 0, 0
    form, is_place = sp.csr_array(misses.T @ misses), np.isinf(upper)
    best_places = splu(sp.csc_array(form[is_place][:, is_place])).solve

    def recover(x):
        x = np.where(is_place, 0.0, np.clip(np.pad(_normalised(x, poses), (0, 2 * poses)), lower, upper))
        x[is_place] = best_places(-(form @ x)[is_place])
        return x

    rows = _unit_moduli(poses, 4 * poses)[1:]
    return Application(QCQP.from_arrays(form, constraints=rows, lower=lower, upper=upper), recover)


def state_estimation(buses, seed):
    """Voltages with wide angles from their magnitudes and from line flows, of which one in twenty is bad."""
    rng = np.random.default_rng([8, seed])
    heads = np.append(np.arange(1, buses), rng.integers(3, buses, buses // 2))
    tails = np.maximum(heads - rng.integers(1, 6, len(heads)), 0)
    admittances = 1 / (rng.uniform(0.02, 0.1, len(heads)) + 1j * rng.uniform(0.1, 0.4, len(heads)))
    voltages = rng.uniform(0.95, 1.05, buses) * np.exp(1j * np.append(0, rng.uniform(-np.pi, np.pi, buses - 1)))
    forms = [_entries(2 * buses, [i, buses + i], [i, buses + i]) for i in range(buses)]
    for i, j, admittance in zip(tails, heads, admittances):
        # The power v_i·conj(y·(v_i - v_j)) is the conjugate of v*Av.
        flow = sp.coo_array(([admittance, -admittance], ([i, i], [i, j])), shape=(buses, buses))
        forms += [_real(flow), _real(1j * flow)][: 1 + (rng.random() < 0.6)]
    truth = np.append(voltages.real, voltages.imag)
    is_bad = (rng.random(len(forms)) < 0.05) & (np.arange(len(forms)) >= buses)
    readings = [truth @ (form @ truth) for form in forms] + (0.01 + is_bad) * rng.standard_normal(len(forms))
    lower, upper = np.full(2 * buses, -1.2), np.full(2 * buses, 1.2)
    lower[0] = lower[buses] = upper[buses] = 0
    return _least_absolute_fit(forms, readings, lower, upper)


def output_feedback(states, seed):
    """The least 2×2 gain K for which some P proves that A + BKC decays. A itself is unstable."""
    rng = np.random.default_rng([9, seed])
    A = -np.eye(states)
    while np.linalg.eigvals(A).real.max() < 0.1:
        B, C, stable = (rng.standard_normal(shape) for shape in ((states, 2), (2, states), (states, states)))
        stable -= (np.linalg.eigvals(stable).real.max() + 0.4) * np.eye(states)
        A = stable - B @ rng.standard_normal((2, 2)) @ C
    rows, columns = np.triu_indices(states)
    n = 4 + len(rows)
    P, gain = np.zeros((states, states, n)), np.eye(4, n).reshape(2, 2, n)
    P[rows, columns, 4 + np.arange(len(rows))] = P[columns, rows, 4 + np.arange(len(rows))] = 1
    linear = -np.einsum("ikv,kj->ijv", P, A + 0.05 * np.eye(states))
    products = -np.einsum("ikv,ka,abw,bj->ijvw", P, B, gain, C)
    triangle = list(zip(*np.tril_indices(states)))
    definite = [(None, P[i, j], -0.01 * (i == j)) for i, j in triangle]
    decays = [(products[i, j] + products[j, i], linear[i, j] + linear[j, i], 0.0) for i, j in triangle]
    cones = [ConicConstraint("psd", entries) for entries in (definite, decays)]
    reach = np.repeat([5.0, 1.0], [4, n - 4])
    problem = QCQP.from_arrays(np.diag(reach > 1) * 1.0, constraints=cones, lower=-reach, upper=reach)
    return Application(problem, lambda x: x)


def sparse_pca(features, most, seed):
    """The unit vector of greatest variance with at most this many nonzeros."""
    rng = np.random.default_rng([10, seed])
    spike = rng.permutation(features) < most
    samples = rng.standard_normal((60, features)) + np.outer(rng.standard_normal(60), spike) / np.sqrt(most)
    covariance, identity = samples.T @ samples / 60, np.eye(features)
    rows = [
        QuadraticConstraint(np.pad(identity, (0, features)), lower=1, upper=1),
        LinearConstraint(np.repeat([0, 1], features), ub=most),
        LinearConstraint(np.block([[identity, -identity], [-identity, -identity]]), ub=0),
    ]
    is_switch = np.repeat([False, True], features)

    def recover(x):
        support, point = np.argsort(-np.abs(x[:features]))[:most], np.zeros(2 * features)
        point[support], point[features + support] = np.linalg.eigh(covariance[np.ix_(support, support)])[1][:, -1], 1
        return point

    sides = {"lower": is_switch - 1.0, "upper": 1, "integer": is_switch}
    problem = QCQP.from_arrays(np.pad(covariance, (0, features)), constraints=rows, **sides, maximize=True)
    return Application(problem, recover)


FAMILIES = {
    "Multicast beamforming": (multicast, [(8, 24), (16, 64), (32, 96)]),
    "Secondary-user beamforming": (secondary_user, [(8, 16, 4), (20, 48, 12)]),
    "Phase retrieval": (phase_retrieval, [(12, 48), (32, 128)]),
    "Unimodular codes": (unimodular_code, [(30,), (120,)]),
    "MIMO detection": (mimo_detection, [(8,), (16,), (32,)]),
    "Sensor localisation": (sensor_localisation, [(40,), (150,)]),
    "Rotation averaging": (rotation_averaging, [(30, 5), (300, 30)]),
    "Pose graphs": (pose_graph, [(50, 8), (300, 40)]),
    "State estimation": (state_estimation, [(30,), (150,)]),
    "Output feedback": (output_feedback, [(4,), (7,)]),
    "Sparse PCA": (sparse_pca, [(16, 4), (60, 8)]),
}
