"""Find sensors in the plane from exact distances to their neighbours and to a few anchors.

python examples/sensor_localisation.py [SENSORS]
"""

import sys

import numpy as np
import pyomo.environ as pyo

import pyomo_qcqp_penalty  # noqa: F401 (registers 'psdp')


def simulate(sensors, seed=0, neighbours=9):
    """True places, anchors last, and the distances from each sensor to its nearest neighbours."""
    rng = np.random.default_rng(seed)
    corners = [[0.0, 0.0], [0.0, 1.0], [1.0, 0.0], [1.0, 1.0]]
    places = np.vstack([rng.random((sensors + sensors // 10, 2)), corners])
    distances = {}
    for i in range(sensors):
        lengths = np.linalg.norm(places - places[i], axis=1)
        for j in np.argsort(lengths)[1 : neighbours + 1].tolist():
            distances[min(i, j), max(i, j)] = float(lengths[j])
    return places, distances


def build_model(sensors, anchors, distances):
    model = pyo.ConcreteModel(name="sensors")
    model.sensors = pyo.RangeSet(0, sensors - 1)
    model.axes = pyo.RangeSet(0, 1)
    model.links = pyo.Set(initialize=list(distances), dimen=2)
    model.distance = pyo.Param(model.links, initialize=distances)
    model.place = pyo.Var(model.sensors, model.axes, bounds=(0, 1))

    def coordinate(node, axis):
        return model.place[node, axis] if node < sensors else anchors[node - sensors, axis]

    @model.Constraint(model.links)
    def measured(model, i, j):
        return sum((coordinate(i, a) - coordinate(j, a)) ** 2 for a in model.axes) == model.distance[i, j] ** 2

    return model


def largest_error(model, places):
    return max(abs(variable.value - places[index]) for index, variable in model.place.items())


def main(sensors=25):
    places, distances = simulate(sensors)
    model = build_model(sensors, places[sensors:], distances)
    pyo.SolverFactory("psdp").solve(model, tee=True)
    error = largest_error(model, places)
    print(f"Largest error in a coordinate: {error:.1e}")
    return error


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
