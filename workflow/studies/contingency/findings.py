"""What the stages found for one scenario, in a line."""

from typing import Any

import numpy as np

from gridrisk.studies.contingency.records import OPF_STATUSES, has_flows
from gridrisk.workflow.studies.contingency import flow_words


def findings(row: Any, dispatch: str = "optimum") -> str:
    parts = [f"{row['islands']} islands"] if row["islands"] > 1 else []
    status = OPF_STATUSES[row["opf_status"]]
    if status == "optimal":
        parts.append(f"the {dispatch} costs {row['opf_cost']:,.2f} $/h")
    elif status == "infeasible":
        shed = row["shed_mw"]
        parts.append(
            "the OPF is infeasible" + ("" if np.isnan(shed) else f" without shedding {shed:,.1f} MW")
        )
    elif status == "not_converged":
        parts.append("the OPF did not converge")
    if has_flows(row):
        parts += flow_words.flow_findings(row)
    if row["max_real"] >= 0:
        parts.append(f"a mode is unstable, with real part {row['max_real']:.3g} 1/s")
    if np.isfinite(row["min_damping"]):
        parts.append(
            f"the least damping is {row['min_damping']:.1%} at {row['mode_imag'] / (2 * np.pi):.2f} Hz"
        )
    if row["detail"]:
        parts.append(row["detail"].decode())
    return "; ".join(parts) or "it is connected"
