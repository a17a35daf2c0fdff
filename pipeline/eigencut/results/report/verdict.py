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
_LISTED = 12

Facts = list[tuple[str, str]]


def largest_share(summary: dict[str, Any]) -> float:
    """The largest cluster's share of the clustered nodes."""
    return max(summary["sizes"]) / sum(summary["sizes"])


def _measures(summary: dict[str, Any]) -> Facts:
    """The cut, its bound and the modularity. The one that the answer was chosen by comes first."""
    cut = [(OBJECTIVE_NAMES[summary["objective"]], number(summary["value"]))]
    if summary["lower_bound"] is not None:
        cut.append(("lower bound", number(summary["lower_bound"])))
    modularity = [("modularity", f"{summary['modularity']:z.3f}")]
    return modularity + cut if summary["chosen_by"] == "modularity" else cut + modularity


def cluster_count(summary: dict[str, Any]) -> str:
    """Without a K, every small component is a cluster, and they often outnumber the communities."""
    k, small = summary["k"], summary.get("small_components", 0)
    if not 0 < small < k or summary["chosen_by"] != "modularity":
        return plural(k, "cluster")
    communities = f"{k - small:,} communit{'ies' if k - small > 1 else 'y'}"
    return f"{k:,} clusters ({communities} and {plural(small, 'small separate component')})"


def headline(summary: dict[str, Any]) -> str:
    name, value = _measures(summary)[0]
    return f"{cluster_count(summary)}, with a {name} of {value}"


def key_figures(summary: dict[str, Any]) -> Facts:
    figures = _measures(summary)
    if (chance := summary.get("chance_modularity")) is not None:
        after = 1 if summary["chosen_by"] == "modularity" else len(figures)
        figures.insert(after, ("modularity by chance", f"{chance:z.3f}"))
    if signs := summary["signs"]:
        figures.append(("negative weight between clusters", percent(signs["negative_between"])))
        figures.append(("positive weight inside clusters", percent(signs["positive_inside"])))
    figures += [("nodes", number(summary["nodes"])), ("edges", number(summary["edges"]))]
    figures.append(("in the largest cluster", percent(largest_share(summary))))
    if summary["weights"]:
        figures.append(("heaviest cluster over the mean", f"{summary['imbalance']:.3f}"))
        figures.append(("weight of the cut edges", number(summary["cut_weight"])))
    if truth := summary["truth"]:
        name = "with the truth" + ", of the clustered nodes" * bool(summary["set_aside"])
        figures += [(f"{s.upper()} {name}", f"{truth[s]:.3f}") for s in ("ari", "ami")]
    if summary["alignment"]:
        figures.append(("nodes moved", number(summary["alignment"]["moved"])))
    return figures


def not_connected(clusters: list[Any]) -> str:
    """Names them in a sentence, since a bare 0 after a colon would read as none."""
    shown = [str(cluster) for cluster in clusters[:_LISTED]]
    if len(clusters) < 2:
        return f"Cluster {shown[0]} is not connected" if clusters else ""
    last = f"{len(clusters) - _LISTED:,} more" if clusters[_LISTED:] else shown.pop()
    return f"Clusters {', '.join(shown)} and {last} are not connected"


def verdict(summary: dict[str, Any]) -> list[str]:
    """Paragraphs on why these clusters were kept, what their figures mean, and what they lack."""
    reason = "" if summary["reason"] in summary["warnings"] else summary["reason"]
    others = (each(summary) for each in (_meaning, _bound, _regularization, _k_choice, _left_over))
    return [text for text in (*about_features(summary), reason, *others) if text]


def joint_figures(summary: dict[str, Any]) -> dict[str, Any] | None:
    return (summary.get("features") or {}).get("joint")


def about_features(summary: dict[str, Any]) -> list[str]:
    if not (features := summary.get("features")):
        return []
    table = f"{plural(features['columns'], 'column')} for {plural(features['matched'], 'node')}"
    lines = [f"Features: {table}, with a weight of {features['weight']:g}. {features['reason']}"]
    if joint := features["joint"]:
        bound = "" if joint["lower_bound"] is None else f", lower bound {joint['lower_bound']:.6g}"
        lines.append(
            "The figures above are of the input's edges. On the joint graph of edges and features, "
            f"which was clustered: cut {joint['value']:.6g}{bound}, modularity "
            f"{joint['modularity']:z.3f}."
        )
    return lines


def _meaning(summary: dict[str, Any]) -> str:
    if summary["k"] == 1:
        return "All clustered nodes are in one cluster, so no edge is cut."
    if summary["chosen_by"] == "modularity":
        text = (
            "Modularity is the share of the weight that lies inside clusters, less what chance "
            "would put there. Higher is better."
        )
        if (resolution := summary["config"]["resolution"]) != 1:
            text += f" It is given at resolution 1, and the search was at {resolution:g}."
    else:
        text = f"{_cut_meaning(summary)} A lower cut is better."
    if signs := summary["signs"]:
        text += (
            f" Of the negative weight, {percent(signs['negative_between'])} lies between clusters, "
            f"and of the positive, {percent(signs['positive_inside'])} inside them."
        )
    return text


def _cut_meaning(summary: dict[str, Any]) -> str:
    mean, is_weighted = summary["value"] / summary["k"], bool(summary["weights"])
    if summary["objective"] == "ncut":
        return f"In the average cluster, {percent(mean)} of the edge weight leads to others."
    if summary["objective"] == "rcut":
        unit = "for each unit of node weight" if is_weighted else "a node"
        return f"In the average cluster, a weight of {number(mean, 3)} {unit} leads to others."
    mass = "volume" if summary["objective"] == "sncut" else "weight" if is_weighted else "size"
    return (
        "Each cluster is charged for the edges that leave it, of either sign, and for the "
        f"negative edges inside it, relative to its {mass}."
    )


def _bound(summary: dict[str, Any]) -> str:
    value, bound = summary["value"], summary["lower_bound"]
    is_beside_the_point = summary["chosen_by"] == "modularity" and summary["route"] != "plain"
    if summary["k"] == 1 or is_beside_the_point or joint_figures(summary):
        return ""
    if value == 0:
        return "No partition can do better than a cut of 0."
    if summary["method"] != "spectral":
        return f"The {summary['method']} method gives no lower bound. The spectral one does."
    if not is_finite(bound) or bound <= 0:
        return "No lower bound above 0 is known, so how close this is to the best cut is open."
    if abs(value - bound) <= _TIGHT * value:
        return f"The cut meets its lower bound of {number(bound)}: no partition does better."
    if bound > value:
        return (
            f"The lower bound came out as {number(bound)}, above the cut itself, so the "
            "eigenvalues are too rough to bound it. Lower solver.tol for a bound that holds."
        )
    text = f"No {summary['k']:,} clusters of these nodes have a cut below {number(bound)}."
    if (lowest := min(answer["value"] for answer in summary["answers"].values())) < value:
        return f"{text} This run also found a cut of {number(lowest)}, and did not keep it."
    return f"{text} That bound is often far from tight, so a better partition need not exist."


def _regularization(summary: dict[str, Any]) -> str:
    """Of a number that the user chose. A warning tells of one that the run chose."""
    if not summary["regularization"] or summary["plain"]:
        return ""
    return (
        f"The solve was regularized: {number(summary['regularization'])} was added to every "
        "degree, which keeps a few dangling nodes from becoming a cluster."
    )


def _k_choice(summary: dict[str, Any]) -> str:
    """Where no gap is clear, a warning says where K comes from."""
    if not (choice := summary["k_choice"]) or not choice["clear"]:
        return ""
    chosen, *others = (str(each["k"]) for each in choice["candidates"])
    text = f"K = {chosen} was chosen from the spectrum, where its gap stands out."
    return f"{text} Next best: {', '.join(others)}." if others else text


def _left_over(summary: dict[str, Any]) -> str:
    sentences = [] if joint_figures(summary) else [not_connected(summary["disconnected"])]
    if aside := summary["set_aside"]:
        sentences.append(f"Set aside, as isolated or in small components: {plural(aside, 'node')}")
    return " ".join(f"{sentence}." for sentence in sentences if sentence)
