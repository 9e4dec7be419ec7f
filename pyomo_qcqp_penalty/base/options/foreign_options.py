"""Other solvers' options: those that mean what one of ours does, and what to do about the others."""

from __future__ import annotations

import math
from typing import Any

# From Ipopt, Bonmin and Couenne, Gurobi, CPLEX, SCIP, HiGHS and BARON, in that order.
SYNONYMS = {
    "timelimit": ("max_cpu_time", "max_wall_time", "time_limit", "TimeLimit", "limits/time", "MaxTime"),
    "rel_gap": ("allowable_fraction_gap", "MIPGap", "mip_tolerances_mipgap", "limits/gap", "mip_rel_gap", "EpsR"),
    "abs_gap": (
        "allowable_gap", "MIPGapAbs", "absmipgap", "mip_tolerances_absmipgap", "limits/absgap", "mip_abs_gap", "EpsA",
    ),
    "feas_tol": (
        "constr_viol_tol", "feas_tolerance", "FeasibilityTol", "simplex_tolerances_feasibility", "numerics/feastol",
        "primal_feasibility_tolerance", "mip_feasibility_tolerance", "AbsConFeasTol",
    ),
    "node_limit": ("NodeLimit", "mip_limits_nodes", "limits/nodes", "limits/totalnodes", "mip_max_nodes"),
    "seed": ("random_generator_seed", "Seed", "randomseed", "randomization/randomseedshift", "random_seed"),
    "threads": ("Threads", "parallel/maxnthreads"),
    "solutions": ("PoolSolutions", "NumSol"),
    "tol": (),
    "max_iter": ("maxit",),
}  # fmt: skip

# The values by which a solver says "no limit" or "choose for me".
_LEFT_OPEN = {
    "maxtime": (-1,),
    "nodelimit": (math.inf,),
    "limits/nodes": (-1,),
    "limits/totalnodes": (-1,),
    "threads": (0, -1),
    "random_generator_seed": (-1,),
}

_ADVICE = {
    ("max_iter", "MaxIter", "iteration_limit", "IterationLimit", "BarIterLimit", "acceptable_iter"): (
        "psdp runs many solves and has no one count of iterations. Limit it by timelimit, by node_limit for the "
        "tree, or by max_rounds for a named method."
    ),
    (
        "tol", "acceptable_tol", "acceptable_constr_viol_tol", "dual_inf_tol", "compl_inf_tol", "OptimalityTol",
        "BarConvTol", "BarQCPConvTol", "dual_feasibility_tolerance", "numerics/dualfeastol",
    ): "Set feas_tol for the violation of the constraints, and rel_gap or abs_gap for the proof of optimality.",
    ("NonConvex", "optimalitytarget"): (
        "Remove it: psdp always takes nonconvex models. To go on until the optimum is proved, set method=global."
    ),
    ("IntFeasTol", "integer_tolerance", "mip_tolerances_integrality", "AbsIntFeasTol"): (
        "Remove it: the integers of a returned point are exactly whole."
    ),
    (
        "print_level", "bb_log_level", "OutputFlag", "LogToConsole", "mip_display", "display/verblevel",
        "output_flag", "log_to_console", "PrLevel", "outlev", "sb",
    ): "For the log, pass tee=True to solve(), --log to the command, or outlev=1 with -AMPL.",
    ("output_file", "LogFile", "log_file"): "Pass logfile=... to solve().",
    ("warm_start_init_point",): "Pass warmstart=True to solve(). Initial values in an NL file are a warm start.",
    (
        "linear_solver", "mu_strategy", "mu_init", "hessian_approximation", "nlp_scaling_method", "bound_push",
        "bound_relax_factor", "halt_on_ampl_error", "MIPFocus", "NumericFocus", "Presolve", "Heuristics", "Cuts",
    ): "Remove it: it tunes a part of that solver which psdp does not have, or sets by itself.",
    ("Method", "algorithm"): "Remove it, or choose among psdp's own algorithms by the option method.",
    ("PoolSearchMode",): "Remove it: with method=global, the points of the option solutions are the best ones.",
    ("objno",): "It goes with -AMPL or -s. In Pyomo, deactivate the other objectives.",
    ("wantsol",): "For a solution file, run psdp -s STUB.",
}  # fmt: skip


def _normalised(name: str) -> str:
    """The name in lower case, without a COIN-OR prefix, and with underscores for CPLEX's spaces and dots."""
    normal = str(name).lower()
    for prefix in ("ipopt.", "bonmin.", "couenne."):
        normal = normal.removeprefix(prefix)
    return normal.replace(" ", "_").replace(".", "_")


_OUR_NAMES = {_normalised(theirs): ours for ours, names in SYNONYMS.items() for theirs in (ours, *names)}
_ADVICE_BY_NAME = {_normalised(name): advice for names, advice in _ADVICE.items() for name in names}


def our_name(name: str) -> str:
    """Our option of which this name is a synonym, or else the name itself."""
    return _OUR_NAMES.get(_normalised(name), name)


def asks_for_the_default(name: str, value: Any) -> bool:
    """Whether this value of another solver's option means "no limit" or "choose for me"."""
    try:
        return not isinstance(value, bool) and float(value) in _LEFT_OPEN.get(_normalised(name), ())
    except (TypeError, ValueError, OverflowError):
        return False


def advice_on(name: str) -> str | None:
    return _ADVICE_BY_NAME.get(_normalised(name))
