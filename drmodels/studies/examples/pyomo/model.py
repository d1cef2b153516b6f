"""One steady state of a counter-current water cooler."""

import pyomo.environ as pyo

CP = 4.18  # kJ/(kg K)


def build() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.flow = pyo.Var(["hot", "cold"], bounds=(0, None))  # kg/s
    m.inlet = pyo.Var(["hot", "cold"])  # degC
    m.outlet = pyo.Var(["hot", "cold"])
    m.UA = pyo.Param(initialize=30.0, mutable=True)  # kW/K

    m.duty = pyo.Expression(expr=m.flow["hot"] * CP * (m.inlet["hot"] - m.outlet["hot"]))
    m.energy = pyo.Constraint(
        expr=m.duty == m.flow["cold"] * CP * (m.outlet["cold"] - m.inlet["cold"])
    )
    # Chen's approximation of the log-mean difference has no 0/0 where the two ends agree.
    warm_end, cool_end = m.inlet["hot"] - m.outlet["cold"], m.outlet["hot"] - m.inlet["cold"]
    mean_difference = (warm_end * cool_end * (warm_end + cool_end) / 2) ** (1 / 3)
    m.transfer = pyo.Constraint(expr=m.duty == m.UA * mean_difference)
    return m
