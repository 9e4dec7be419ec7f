"""An AbstractModel: put departments in rooms so that the flow between them walks the least.

python examples/assignment.py
pyomo solve --solver=psdp examples/assignment.py examples/assignment.dat
"""

from pathlib import Path

import pyomo.environ as pyo

model = pyo.AbstractModel(name="assignment")
model.departments = pyo.Set()
model.rooms = pyo.Set()
model.flow = pyo.Param(model.departments, model.departments, default=0)
model.distance = pyo.Param(model.rooms, model.rooms)
model.placed = pyo.Var(model.departments, model.rooms, domain=pyo.Binary)


@model.Constraint(model.departments)
def one_room(model, d):
    return sum(model.placed[d, r] for r in model.rooms) == 1


@model.Constraint(model.rooms)
def one_department(model, r):
    return sum(model.placed[d, r] for d in model.departments) == 1


@model.Objective()
def walking(model):
    return sum(
        model.flow[d, e] * model.distance[r, s] * model.placed[d, r] * model.placed[e, s]
        for d, e in model.flow
        for r, s in model.distance
    )


def build_model():
    return model.create_instance(str(Path(__file__).with_suffix(".dat")))


def main():
    import pyomo_qcqp_penalty  # noqa: F401 (the pyomo command finds the solver without this)

    instance = build_model()
    results = pyo.SolverFactory("psdp").solve(instance)
    print(results.solver.message)
    print([pair for pair, placed in instance.placed.items() if placed.value])
    return results


if __name__ == "__main__":
    main()
