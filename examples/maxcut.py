"""Max-Cut. With no argument it cuts the Petersen graph, whose best cut has 12 edges.

python examples/maxcut.py [GRAPH]    # a line "nodes edges", then lines "i j weight"
"""

import sys
from pathlib import Path

import pyomo.environ as pyo

import pyomo_qcqp_penalty  # noqa: F401 (registers 'psdp')

PETERSEN = {edge: 1 for i in range(5) for edge in ((i, (i + 1) % 5), (i, i + 5), (i + 5, (i + 2) % 5 + 5))}


def read_graph(path):
    lines = (line.split() for line in Path(path).read_text().splitlines()[1:])
    return {(int(words[0]), int(words[1])): float(words[2]) for words in lines if words}


def build_model(weights):
    model = pyo.ConcreteModel(name="max-cut")
    model.nodes = pyo.Set(initialize=sorted({node for edge in weights for node in edge}))
    model.edges = pyo.Set(initialize=list(weights), dimen=2)
    model.weight = pyo.Param(model.edges, initialize=weights)
    model.side = x = pyo.Var(model.nodes, domain=pyo.Binary)
    model.cut = pyo.Objective(
        expr=sum(model.weight[i, j] * (x[i] + x[j] - 2 * x[i] * x[j]) for i, j in model.edges),
        sense=pyo.maximize,
    )
    return model


def main(path=None):
    return pyo.SolverFactory("psdp").solve(build_model(read_graph(path) if path else PETERSEN), tee=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
