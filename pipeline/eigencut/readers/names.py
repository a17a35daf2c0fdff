"""The names that common tools give to the columns of edges and of labels."""

import re
from collections.abc import Sequence

# In order of priority: a table with source, target, from and to is read by the first pair.
_PAIRS = (
    ("source", "target"), ("src", "dst"), ("from", "to"), ("start", "end"),
    ("source", "destination"), ("source", "dest"), ("source", "sink"), ("src", "dest"),
    ("src", "tgt"), ("src", "trg"), ("src", "target"), ("origin", "destination"),
    ("origin", "dest"), ("sender", "receiver"), ("sender", "recipient"), ("head", "tail"),
    ("parent", "child"), ("node1", "node2"), ("nodea", "nodeb"), ("id1", "id2"),
    ("vertex1", "vertex2"), ("row", "col"), ("row", "column"),
)  # fmt: skip
# These are just as likely to be the nodes of a small example.
_SHORT_PAIRS = (("u", "v"), ("i", "j"), ("v1", "v2"))

# These choose no columns, but say that both hold one kind of node.
_ROLES = (
    ("ego", "alter"), ("caller", "callee"), ("follower", "followee"), ("follower", "followed"),
    ("citing", "cited"), ("winner", "loser"), ("payer", "payee"), ("user", "friend"),
    ("person", "friend"), ("predator", "prey"), ("truster", "trustee"), ("rater", "ratee"),
)  # fmt: skip

WEIGHTS = ("weight", "weights", "edgeweight", "wt", "w")
STRENGTHS = (
    "sign", "value", "score", "rating", "similarity", "strength", "affinity", "correlation",
    "count", "combinedscore",
)  # fmt: skip
NODES = ("node", "nodeid", "id", "vertex", "vertexid", "name")
# Gephi's Label is only a caption when there is also a class, so it comes last.
CLASSES = (
    "cluster", "class", "community", "truth", "groundtruth", "gt", "partition", "modularityclass",
    "group", "block", "category", "club", "target", "value", "label",
)  # fmt: skip
_ACTORS = ("user", "customer", "author", "actor")
_THINGS = ("item", "movie", "film", "product", "book", "song", "track", "artist", "paper")
_INDEX = (
    r"|unnamed\d+|index|idx|indexlevel\d+|(edge|rel|row|link)?(id|key|no|num|number)|eid|edge|suid"
)
_TIME = r".*(time|timestamp|date|year|epoch)s?|(time|date|created|updated).*|ts|t|day|month|since"
_CATEGORY = r".*(label|type|kind|class|category|layer|group|colou?r|name)|directed|relationship"


def plain(name: str) -> str:
    """A name without case, punctuation, or the type and id space of Neo4j and Neptune."""
    name = re.sub(r"\(.*\)$", "", name.lower())
    if role := re.search(r":((start|end)_id|type)$", name):
        name = role[1]
    name = re.sub(r":(int|long|float|double|short|byte|string|bool|boolean|date\w*)$", "", name)
    return re.sub(r"[\W_]", "", name)


def endpoints(names: Sequence[str], short: bool = True) -> tuple[int, int] | None:
    """The columns of a known pair of endpoint names."""
    exact = [plain(name) for name in names]
    stems = [re.sub(r"^(node|id)(?=...|to)|(?<=..)(node|vertex)?(id)?$", "", n) for n in exact]
    for spellings in (exact, stems):
        for source, target in _PAIRS + (_SHORT_PAIRS if short else ()):
            if source in spellings and target in spellings:
                return spellings.index(source), spellings.index(target)
    return None


def is_end(name: str) -> bool:
    """Whether a name by itself suggests a column of nodes."""
    stem = re.sub(r"(node|vertex)?(id)?\d?$", "", plain(name))
    is_known = stem in ("", *_ACTORS, *_THINGS) or any(stem in pair for pair in _PAIRS)
    return is_known or bool(re.search(r"([\W_](?i:id)|[a-z](Id|ID))$", name))


def first_named(names: Sequence[str], choices: Sequence[str]) -> int | None:
    """The column that has the earliest of some plain names."""
    spellings = [plain(name) for name in names]
    return next((spellings.index(choice) for choice in choices if choice in spellings), None)


def is_edge_header(fields: Sequence[str]) -> bool:
    return endpoints(fields, short=False) is not None


def is_label_header(fields: Sequence[str]) -> bool:
    has_node = len(fields) == 1 or first_named(fields, ("", *NODES)) is not None
    return has_node and first_named(fields, CLASSES) is not None


def are_two_kinds(*pair: str) -> bool:
    """Whether two columns are named like the sides of a table of ratings or purchases."""
    stems = {plain(name).removesuffix("id") for name in pair}
    return not (stems.isdisjoint(_ACTORS) or stems.isdisjoint(_THINGS))


def are_paired(first: str, second: str) -> bool:
    """Whether two names differ only as gene1 and gene2 do, or Interactor A and Interactor B."""
    a, b = plain(first), plain(second)
    if len(a) != len(b) or len(a) < 2:
        return False
    return [x + y for x, y in zip(a, b, strict=True) if x != y] in (["12"], ["01"], ["ab"], ["xy"])


def are_one_kind(names: Sequence[str]) -> bool:
    """Whether the first two names are roles in a relation among people, pages and the like."""
    return tuple(plain(name).removesuffix("id") for name in names[:2]) in _ROLES


def are_series(names: Sequence[str]) -> bool:
    """Whether the names count on, as in id1, id2, id3. Matrices and points have such labels."""
    stems = [re.sub(r"\d+$|(?<=^node)[a-z]$", "#", plain(name)) for name in names]
    return len(names) > 2 and stems.count(stems[-1]) >= max(3, len(names) - 1)


def is_weight(name: str) -> bool:
    return plain(name) in WEIGHTS + STRENGTHS


def is_index(name: str) -> bool:
    return bool(re.fullmatch(_INDEX, plain(name)))


def is_unnamed(name: str) -> bool:
    """What pandas and R call the labels of rows."""
    return bool(re.fullmatch(r"|unnamed\d+|index|idx|indexlevel\d+", plain(name)))


def is_time(name: str) -> bool:
    return bool(re.fullmatch(_TIME, plain(name)))


def is_category(name: str) -> bool:
    is_reference = re.search(r"([\W_](?i:id|key|code)|[a-z](Id|ID))$", name)
    return bool(is_reference or re.fullmatch(_CATEGORY, plain(name)))
