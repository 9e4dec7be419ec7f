"""Multicast beamforming on arrays: the least power that gives every user a signal strength of 1.

For a uniform line of antennas in free space each form |h*w|² is Toeplitz, which is an exact case.
"""

import numpy as np

from pyomo_qcqp_penalty import QCQP, QuadraticConstraint, solve


def channels(antennas, degrees):
    return np.exp(1j * np.pi * np.outer(np.sin(np.radians(degrees)), np.arange(antennas)))


def build_problem(users):
    served = [QuadraticConstraint(np.outer(h, h.conj()), lower=1) for h in users]
    return QCQP.from_arrays(np.eye(users.shape[1]), constraints=served, name="beamforming")


def main():
    users = channels(8, [-60, -35, -10, 5, 20, 45, 70])
    result = solve(build_problem(users), tee=True)
    print("Signal strengths:", (np.abs(users.conj() @ result.x) ** 2).round(4))
    return result


if __name__ == "__main__":
    main()
