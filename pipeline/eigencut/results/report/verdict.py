"""What a run found, in plain words."""

from typing import Any

from eigencut.results.report.text import is_finite, number, percent, plural

OBJECTIVE_NAMES = {
    "ncut": "normalized cut",
    "sncut": "signed normalized cut",
    "rcut": "ratio cut",
    "srcut": "signed ratio cut",
}

# A cut this close to its bound differs from it by the solver's rounding alone.
_TIGHT = 1e-6


def largest_share(summary: dict[str, Any]) -> float:
    """The largest cluster's share of the clustered nodes."""
    return max(summary["sizes"]) / sum(summary["sizes"])


def headline(summary: dict[str, Any]) -> str:
    return (
        f"{plural(summary['k'], 'cluster')}, with a {OBJECTIVE_NAMES[summary['objective']]} "
        f"of {number(summary['value'])}"
    )


def verdict(summary: dict[str, Any]) -> list[str]:
    """Paragraphs on what the cut means, how good it can be, and how it was reached."""
    paragraphs = (_meaning, _reason, _bound, _regularization, _k_choice, _connection)
    return [text for paragraph in paragraphs if (text := paragraph(summary))]


def _meaning(summary: dict[str, Any]) -> str:
    mean = summary["value"] / summary["k"]
    if summary["objective"] == "ncut":
        text = (
            f"In the average cluster, {percent(mean)} of the edge weight leads to other clusters."
        )
    elif summary["objective"] == "rcut":
        text = f"In the average cluster, a weight of {number(mean, 3)} a node leads to others."
    else:
        measure = "volume" if summary["objective"] == "sncut" else "size"
        text = (
            "Each cluster is charged for the edges that leave it, of either sign, and for the "
            f"negative edges inside it, relative to its {measure}."
        )
    text += " A lower cut is better."
    if summary["modularity"] is not None:
        text += (
            f" The modularity is {number(summary['modularity'], 3)}: that much more of the weight "
            "lies inside clusters than chance would put there."
        )
    if summary["set_aside"]:
        text += (
            f" The cut leaves out {plural(summary['set_aside'], 'node')}, isolated or in small "
            "components, labelled -1."
        )
    return text


def _reason(summary: dict[str, Any]) -> str:
    """Why this answer was kept, unless a warning says it."""
    return "" if summary["reason"] in summary["warnings"] else summary["reason"]


def _connection(summary: dict[str, Any]) -> str:
    if not (clusters := summary["disconnected"]):
        return ""
    shown = ", ".join(map(str, clusters[:12])) + (" and others" if clusters[12:] else "")
    if len(clusters) == 1:
        return f"Cluster {shown} is not connected: it consists of separate pieces."
    return f"Clusters {shown} are not connected: each consists of separate pieces."


def _bound(summary: dict[str, Any]) -> str:
    value, bound = summary["value"], summary["lower_bound"]
    if value == 0:
        return "No partition can do better than a cut of 0."
    if summary["method"] != "spectral":
        return f"The {summary['method']} method gives no lower bound. The spectral one does."
    if not summary["converged"]:
        return "The eigensolver did not converge, so no lower bound can be trusted."
    if not is_finite(bound) or bound <= 0:
        return "No lower bound above 0 is known, so how close this is to the best cut is open."
    if abs(value - bound) <= _TIGHT * value:
        return f"The cut meets its lower bound of {number(bound)}: no partition does better."
    if bound > value:
        return (
            f"The lower bound came out as {number(bound)}, above the cut itself, so the "
            "eigenvalues are too rough to bound it. Lower solver.tol for a bound that holds."
        )
    lowest = min([value, *(answer["value"] for answer in summary["answers"].values())])
    text = (
        f"The lower bound is {number(bound)}: no partition of these nodes into "
        f"{summary['k']:,} clusters has a lower cut. The lowest lies between {number(bound)} and "
        f"{number(lowest)}"
    )
    if lowest < value:
        return f"{text}, a cut that this run found and did not keep."
    return (
        f"{text}. The bound is often far below it, so the distance does not mean that a better "
        "partition exists."
    )


def _regularization(summary: dict[str, Any]) -> str:
    """Of a number that the user chose. A warning tells of one that the run chose."""
    if not summary["regularization"] or summary["plain"]:
        return ""
    return (
        f"The solve was regularized: {number(summary['regularization'])} was added to every "
        "degree, which keeps a few dangling nodes from becoming a cluster."
    )


def _k_choice(summary: dict[str, Any]) -> str:
    if not (choice := summary["k_choice"]):
        return ""
    if not choice["clusters_found"]:
        return f"The spectrum shows no clusters, so K = {summary['k']} means little."
    text = f"K = {summary['k']} was chosen from the spectrum, where "
    text += "its gap stands out." if choice["clear"] else "no gap stands out."
    if others := [str(c["k"]) for c in choice["candidates"] if c["k"] != summary["k"]]:
        text += f" Next best: {', '.join(others[:5])}."
    return text
