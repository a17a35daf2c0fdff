"""A graph with attributes as GEXF or GraphML. The text is made in Arrow, a batch at a time."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eigencut.arrow import as_arrow, from_numpy, strings, text_buffers
from eigencut.results.tables import distinct_names

# Tells a later export that it may replace the file. Programs that save a graph drop it.
HEADER = b'<?xml version="1.0" encoding="UTF-8"?>\n<!-- eigencut export -->\n'
# Names that readers take for a node's own id, label, colour, size or position.
_RESERVED = ("id", "label", "viz", "pid", "r", "g", "b", "size", "x", "y")
_OF_GEPHI = ("color", "z", "xpos", "ypos", "zpos", "nodelabel", "d3")
_OF_CYTOSCAPE = ("name", "shared name", "selected", "suid")

_BATCH = 2**16
_NODE_SIZE = 7
_ENTITIES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;"}
_ENTITIES |= {blank: f"&#{ord(blank)};" for blank in "\t\n\r"}
# XML cannot hold these even as entities. Unicode has a picture of each control character.
_STAND_INS = {chr(code): chr(0x2400 + code) for code in range(32) if chr(code) not in _ENTITIES}
_STAND_INS |= dict.fromkeys("\ufffe\uffff", "\N{REPLACEMENT CHARACTER}")

EdgeRuns = Iterable[tuple[np.ndarray, np.ndarray, np.ndarray]]  # source, target and weight


class Nodes(NamedTuple):
    ids: pa.Array
    labels: pa.Array  # what a viewer writes beside them
    attributes: pa.Table
    colours: np.ndarray  # red, green and blue
    points: np.ndarray  # complex, and about 2 apart

    def batches(self) -> Iterator["Nodes"]:
        for start in range(0, len(self.ids), _BATCH):
            yield Nodes(*(column[start : start + _BATCH] for column in self))

    def avoiding(self, reserved: Iterable[str]) -> "Nodes":
        names = distinct_names(self.attributes.column_names, reserved)
        return self._replace(attributes=self.attributes.rename_columns(names))

    def looks(self) -> dict[str, np.ndarray]:
        points = np.round(10 * self.points, 1)
        return {**dict(zip("rgb", self.colours.T, strict=True)), "x": points.real, "y": points.imag}


def gexf(nodes: Nodes, edges: EdgeRuns) -> Iterator[bytes]:
    """In version 1.2, which most programs read."""
    nodes = nodes.avoiding(_RESERVED)
    yield HEADER + (
        b'<gexf xmlns="http://www.gexf.net/1.2draft" xmlns:viz="http://www.gexf.net/1.2draft/viz"'
        b' version="1.2">\n<graph defaultedgetype="undirected" mode="static">\n'
        b'<attributes class="node" mode="static">\n'
    )
    yield _declared('<attribute id="{}" title="{}" type="{}"/>\n', nodes.attributes.schema)
    yield b"</attributes>\n<nodes>\n"
    for batch in nodes.batches():
        yield _lines(
            _filled('<node id="{}" label="{}"><attvalues>', batch.ids, batch.labels),
            *_values('<attvalue for="{}" value="{}"/>', batch.attributes),
            _filled(
                '</attvalues><viz:color r="{}" g="{}" b="{}"/><viz:position x="{}" y="{}" z="0"/>'
                f'<viz:size value="{_NODE_SIZE}"/></node>\n',
                *batch.looks().values(),
            ),
        )
    yield b"</nodes>\n<edges>\n"
    template, first = '<edge id="{}" source="{}" target="{}" weight="{}"/>\n', 0
    for ends, weights in _named(edges, nodes.ids):
        yield _lines(_filled(template, np.arange(first, first + len(weights)), *ends, weights))
        first += len(weights)
    yield b"</edges>\n</graph>\n</gexf>\n"


def graphml(nodes: Nodes, edges: EdgeRuns) -> Iterator[bytes]:
    """GraphML has no colours or positions of its own, so they go by the names that Gephi reads."""
    nodes = nodes.avoiding([*_RESERVED, *_OF_GEPHI, *_OF_CYTOSCAPE])
    yield HEADER + b'<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n'
    key = '<key id="{}" for="node" attr.name="{}" attr.type="{}"/>\n'
    yield _declared(key, _all_attributes(next(nodes.batches())).schema)
    yield b'<key id="weight" for="edge" attr.name="weight" attr.type="double"/>\n'
    yield b'<graph edgedefault="undirected">\n'
    for batch in nodes.batches():
        values = _values('<data key="{}">{}</data>', _all_attributes(batch))
        yield _lines(_filled('<node id="{}">', batch.ids), *values, _filled("</node>\n"))
    template = '<edge source="{}" target="{}"><data key="weight">{}</data></edge>\n'
    for ends, weights in _named(edges, nodes.ids):
        yield _lines(_filled(template, *ends, weights))
    yield b"</graph>\n</graphml>\n"


WRITERS = {".gexf": gexf, ".graphml": graphml}


def representable(texts: pa.Array) -> pa.Array:
    """With a stand-in for each character that XML forbids."""
    return _replaced(texts, _STAND_INS)


def _all_attributes(nodes: Nodes) -> pa.Table:
    table = nodes.attributes.append_column("label", nodes.labels)
    for name, values in nodes.looks().items():
        # Gephi takes colours only from the type int.
        kind = "i2" if name in "rgb" else "f8"
        table = table.append_column(name, from_numpy(values.astype(kind)))
    return table


def _named(edges: EdgeRuns, ids: pa.Array) -> Iterator[tuple[list[pa.Array], np.ndarray]]:
    for *ends, weights in edges:
        yield [ids.take(from_numpy(end)) for end in ends], weights


def _declared(template: str, schema: pa.Schema) -> bytes:
    keys = [f"a{place}" for place in range(len(schema))]
    columns = keys, schema.names, [_type_name(kind) for kind in schema.types]
    return _lines(_filled(template, *map(strings, columns)))


def _type_name(kind: pa.DataType) -> str:
    if pa.types.is_integer(kind):
        return "int" if kind == pa.int16() else "long"
    if pa.types.is_floating(kind):
        return "double"
    return "boolean" if pa.types.is_boolean(kind) else "string"


def _values(template: str, table: pa.Table) -> Iterator[pa.Array]:
    for place, column in enumerate(table.columns):
        yield _filled(template.replace("{}", f"a{place}", 1), column.combine_chunks())


def _filled(template: str, *columns: pa.Array | np.ndarray) -> pa.Array:
    """The template for each row, or null where a value is."""
    first, *rest = map(_literal, template.split("{}"))
    pieces = [piece for pair in zip(map(_as_xml, columns), rest, strict=True) for piece in pair]
    return pc.binary_join_element_wise(first, *pieces, _literal(""))


def _lines(*pieces: pa.Array) -> bytes:
    whole = pc.binary_join_element_wise(*pieces, _literal(""), null_handling="replace")
    return text_buffers(whole)[1].tobytes()


def _literal(text: str) -> pa.Scalar:
    return strings([text]).cast(pa.large_string())[0]


def _as_xml(values: pa.Array | np.ndarray) -> pa.Array:
    values = as_arrow(values)
    texts = values.cast(pa.large_string())
    if pa.types.is_floating(values.type):
        return pc.replace_substring(texts, "inf", "Infinity")
    is_text = _type_name(values.type) == "string"
    return _replaced(texts, _ENTITIES | _STAND_INS) if is_text else texts


def _replaced(texts: pa.Array, substitutes: dict[str, str]) -> pa.Array:
    present = np.bincount(text_buffers(texts)[1], minlength=256) > 0
    for letter, substitute in substitutes.items():
        if present[letter.encode()[-1]]:
            texts = pc.replace_substring(texts, letter, substitute)
    return texts
