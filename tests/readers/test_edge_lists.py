import bz2
import csv
import gzip
import io
import lzma
import random
import subprocess
import sys
import zipfile
from functools import partial

import networkx as nx
import pyarrow as pa
import pytest

from eigencut.errors import InputError
from tests.readers.oracle import read, write

# Without the time in its header, as parallel workers must agree on the names of the tests.
gzip_bytes = partial(gzip.compress, mtime=0)

WEIGHTED = [("1", "2", 0.5), ("2", "3", 2.0), ("3", "1", -1.5)]
PLAIN = [entry[:2] for entry in WEIGHTED]


def table(header, row):
    return header + "".join(row.format(*entry, i=i + 70) for i, entry in enumerate(WEIGHTED))


@pytest.mark.parametrize(
    "text",
    [
        table("", "{},{},{}\n"),
        table("", "{}, {}, {}\n"),
        table("", "  {}   {}\t{} \n\n"),
        table("", "{} {} {} # remark\n"),
        table("", "{},{},{},\n"),
        table("", '"{}", "{}", "{}"\n'),
        table("", "{} {} {} 1700000000\n"),
        table("", "{};{};{}\n").replace(".", ","),
        table("", "{} {} {}\n").replace(".", ","),
        table("Source,Target,Type,Id,Label,Weight\n", "{},{},Undirected,{i},,{}\n"),
        table(":START_ID(P),weight:float,:END_ID(P),:TYPE\n", "{0},{2},{1},KNOWS\n"),
        table("~id,~from,~to,~label,weight:double\n", "{i},{},{},x,{}\n"),
        table("W|DST|SRC\n", "{2}|{1}|{0}\n"),
        table(",a,b,c\n", "{i},{},{},{}\n"),
        table("edge_id,person,friend,score,year\n", "{i},{},{},{},2020\n"),
        table("source,target,weight,note\n", '{},{},{},"two\n# lines, ""quoted"""\n'),
        table("source,target,weight,note\n", "{},{},{}\n"),
        table("My graph, 2024\n\nsource,target,weight\n", "{},{},{}\n,,\n"),
        table("Friends;;\nwho;whom;much\n", "{};{};{}\n"),
        table("sep=;\nsource;target;weight\n", "{};{};{}\n"),
        table("# note\n% more\n", "{}\t{}\t{}\n#9\t9\t9\n"),
        table("# to from weight\n", "{1} {0} {2}\n"),
        table("", "\ufeffsource,target,weight\n{},{},{}\n"),
        table("", "{} {} {{'colour': 'red', 'weight': {}}}\n"),
        '"from" "to" "weight"\n"1" 1 2 0.5\n"2" 2 3 2\n"3" 3 1 -1.5\n',
    ],
)
@pytest.mark.parametrize("part_bytes", [2**20, 200])
def test_dialects_give_the_same_edges(tmp_path, text, part_bytes):
    assert read(write(tmp_path, text), part_bytes).entries == WEIGHTED


@pytest.mark.parametrize(
    "text",
    [
        table("source,target,timestamp\n", "{},{},1700000000\n"),
        table("", "{},{},friend\n"),
        table("src,dst,film_id\n", "{},{},{i}\n"),
        table("", "{} {} {{}}\n"),
        table("", "{},{}\r\n") + "\x1a",
        table("u v\n", "{} {}\n").rstrip(),
    ],
)
def test_columns_that_are_not_weights_are_ignored(tmp_path, text):
    assert read(write(tmp_path, text)).entries == PLAIN


@pytest.mark.parametrize(
    "odd",
    ["007", "+7", "7.0", "0x7", "0xFFFFF", "-0", "1e3", "NA", "null", "Zoë", str(2**64), "-7"],
)
def test_ids_keep_their_spelling_however_late_they_come(tmp_path, odd):
    entries = [(str(i), str(i * 7 % 1000)) for i in range(3000)] + [(odd, "7"), ("8", odd)]
    path = write(tmp_path, "".join(f"{a},{b}\n" for a, b in entries))
    assert read(path, 4000).entries == entries


def test_hashtags_are_ids(tmp_path):
    entries = [("#a", "#b"), ("#b", "#c"), ("#c", "#a")]
    assert read(write(tmp_path, "# tags\n#a,#b\n#b,#c\n#c,#a\n")).entries == entries


AMBIGUOUS = [
    ("ann,bob\ncy,di\ncy,ed\n", "line 1.*input.header", {"header": False}, 3),
    ("from,to\nann,bob\n#cy,di\n", "line 3.*input.comments", {"comments": "none"}, 2),
    ("from,to\nann,bob\n#cy,di\n", "input.comments", {"comments": "#"}, 1),
    ("1,2\n2,3\n#tag,3\n", "line 3.*input.comments", {"comments": "none"}, 3),
    ("1700000000 1 2\n1700000020 2 3\n", "first column", {"source": 1, "target": 2}, 2),
    ("1 2 3\n2 3 1\n3 1 2\n", "input.format", {"format": "edges"}, 3),
    ("1;2;1,234\n2;3;5\n", "input.decimal", {"decimal": ","}, 2),
    ("a b 0,5\nb c 1,5\n", "input.delimiter", {"delimiter": "space"}, 2),
    ("a,b,km,price\n1,2,3,4\n", "km, price.*input.weight", {"weight": "km"}, 1),
    ("0,5,6\n1,5,7\n2,6,7\n3,7,8\n4,8,5\n", "input.source", {"source": 1, "target": 2}, 5),
    ("1,2,1\n2,3,\n", "line 2.*input.missing_weights", {"missing_weights": "drop"}, 1),
    ("1,2,1\n2,3,nan\n3,4\n", "line 2.*NaN", {"missing_weights": 1}, 3),
]


@pytest.mark.parametrize(("text", "message", "setting", "count"), AMBIGUOUS)
def test_ambiguity_names_the_setting_that_settles_it(tmp_path, text, message, setting, count):
    path = write(tmp_path, text)
    with pytest.raises(InputError, match=message):
        read(path)
    assert len(read(path, **setting).entries) == count


def test_missing_weights_are_counted(tmp_path):
    path = write(tmp_path, "a,b,weight\n1,2,\n2,3,NA\n3,4,2\n")
    assert read(path, missing_weights="drop").counts == {"missing_weights_dropped": 2}
    filled = read(path, missing_weights=0.5)
    assert [entry[2] for entry in filled.entries] == [0.5, 0.5, 2]
    assert filled.counts == {"missing_weights_filled": 2}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (b"5", "id is missing"),
        (b",5,1", "id is missing"),
        (b"5,6,1,9", "4 fields"),
        (b"5,6,heavy", "'heavy' is not a weight"),
        (b"5,6,inf", "infinite"),
        (b'"5,6,1', "quote"),
        (b"5,\xe9,1", "input.encoding"),
        (b"5,\0,1", "not utf-8 text"),
    ],
)
@pytest.mark.parametrize("end", [b"\n", b"\r\n"])
def test_a_fault_in_a_late_part_names_its_line(tmp_path, line, message, end):
    lines = [b"# note", b"from,to,weight"] + [b"100000,200000,0.123456", b""] * 15_000
    path = write(tmp_path, end.join([*lines, line, b"1,2,3"]))
    with pytest.raises(InputError, match=f"graph.txt, line 30003: .*{message}"):
        read(path, 50_000)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("# nothing\n\n", "empty"),
        ("source,target\n", "empty"),
        ("1\n2\n3\n", "one column"),
        ("name\nann\nbob\n", "one column"),
        ("source,target\n1,2,0.5\n2,3,1\n", "line 2: 3 fields"),
        ("1,2\nbroken\n", "line 2"),
        ("1,2,x\n2,3,1\n3,1,1\n", "line 1"),
        ('{"nodes": []}', "JSON"),
        ("<!DOCTYPE html><p>Not found, sorry</p>", "HTML"),
        (b"SQLite format 3\0\x10\0", "SQLite database. Export.*sqlite3"),
        (b"checksumDUCK@\0\0\0", "DuckDB database. Export.*COPY"),
        ("# nightly\nk: 2\ninput:\n  path: edges.csv\n", "config. Give it to `eigencut run`"),
        ('{"k": 2, "input": {"path": "edges.csv"}}', "eigencut config"),
        (b"\x80\x04\x95\x00", "pickle"),
        (gzip_bytes(b"1,2\n" * 1000)[:-9], "cut short"),
        (gzip_bytes(b"1" * 2**25, 1), "line 1.*longer than"),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_files_that_are_no_edge_list_are_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path, content))


def test_bipartite_sides_are_distinct(tmp_path):
    konect = read(write(tmp_path, "% bip unweighted\n% 2 1 2\n1 1\n1 2\n"))
    stated = read(write(tmp_path, "1,1\n1,2\n"), bipartite=True)
    assert konect.entries == stated.entries == [("left:1", "right:1"), ("left:1", "right:2")]


def test_guesses_are_announced(tmp_path):
    assert "Windows-1252" in read(write(tmp_path, b"from,to\nZo\xeb,Al\n")).warnings
    assert "'km'" in read(write(tmp_path, "from,to,km\n1,2,3\n")).warnings
    assert "timestamps" in read(write(tmp_path, "1 2 1700000000\n2 3 1700000500\n")).warnings
    assert "such as 1.0" in read(write(tmp_path, "from,to\n1.0,2.0\n2.0,3.0\n")).warnings


def test_networkx_default_output(tmp_path):
    graph = nx.les_miserables_graph()
    nx.write_edgelist(graph, tmp_path / "graph")
    assert read(tmp_path / "graph").entries == list(graph.edges(data="weight"))


def test_parts_may_repeat_reorder_or_lack_the_header(tmp_path):
    write(tmp_path, "", "part-0")
    write(tmp_path, "src,dst,w\n", "part-1")
    write(tmp_path, "src,dst,w\n1,2,0.5\n", "part-2")
    write(tmp_path, gzip_bytes(b"W,SRC,DST\n2,2,3\n"), "part-3.gz")
    write(tmp_path, "3,1,-1.5\n", "part-10")
    assert read(tmp_path).entries == WEIGHTED


def test_parts_without_the_header_may_be_the_longer(tmp_path):
    write(tmp_path, "to,from\nb,a\n", "xaa")
    write(tmp_path, "c,b\nd,c\ne,d\n", "xab")
    assert read(tmp_path).entries == [("a", "b"), ("b", "c"), ("c", "d"), ("d", "e")]


@pytest.mark.parametrize(
    ("edges", "truth"),
    [
        ("source,target\n1,2\n2,3\n", "node,class\n1,0\n2,1\n"),
        ("source,target\na,b\nb,c\n", "node,class\na,x\nb,y\n"),
        ("1 2 1\n2 3 1\n", "1 0\n2 1\n"),
        ("1 2\n1 3\n2 3\n", "".join(f"{i} {i % 2}\n" for i in range(8))),
    ],
)
def test_a_truth_file_among_the_parts_is_refused(tmp_path, edges, truth):
    write(tmp_path, edges, "edges.txt")
    write(tmp_path, truth, "truth.txt")
    with pytest.raises(InputError, match=r"truth\.txt.*input\.path"):
        read(tmp_path / "*.txt")


def _zipped(content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("edges.csv", content)
    return buffer.getvalue()


def _zstd(content):
    return pa.compress(content, "zstd", asbytes=True)


@pytest.mark.parametrize("seed", range(300))
def test_random_graphs_in_random_dialects_read_back(tmp_path, seed):
    rng = random.Random(seed)
    pick = rng.choice
    delimiter = pick([",", ";", "\t", "|", " "])
    styles = ["{}", "{}", "n{}", "{:04}", "é{}", "9223372036854775807{}", "a {}", 'x,"{}";y']
    style = pick(styles)
    is_weighted, has_header = pick([True, False]), pick([True, False])
    nodes, count = rng.randint(3, 40), rng.randint(12, 150)
    entries = [
        (*(style.format(rng.randrange(nodes)) for _ in "st"), rng.randint(-999, 999) / 100)
        for _ in range(count)
    ]
    mark = pick(".,") if delimiter in ";\t" else "."
    rows = [[s, t, str(w).replace(".", mark)][: 2 + is_weighted] for s, t, w in entries]
    if has_header:
        names = pick([["source", "target"], ["SRC", "DST"], ["From", "To"], ["~from", "~to"]])
        rows = [[*names, "Weight"][: 2 + is_weighted], *rows]
        if pick([True, False]):
            rows = [
                [*row, f"e{i}" if i else "id", "x" if i else "kind"] for i, row in enumerate(rows)
            ]
        order = rng.sample(range(len(rows[0])), len(rows[0]))
        rows = [[row[i] for i in order] for row in rows]
    end, buffer = pick(["\n", "\r\n", "\r"]), io.StringIO(newline="")
    quoting = pick([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    writer = csv.writer(buffer, delimiter=delimiter, lineterminator=end, quoting=quoting)
    noise = pick([0, 0.1])
    for row in rows:
        if rng.random() < noise:
            buffer.write(pick(["", "# a, b; c", "% remark", "  "]) + end)
        writer.writerow(row)
    text = buffer.getvalue().removesuffix(pick(["", end]))
    if delimiter == " " and '"' not in text:
        text = text.replace(" ", pick([" ", "   ", " \t"]))
    content = text.encode(pick(["utf-8", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]))
    pack = pick([bytes] * 5 + [gzip.compress, bz2.compress, lzma.compress, _zstd, _zipped])
    found = read(write(tmp_path, pack(content)), pick([37, 300, 2**20]))
    assert found.entries == [entry[: 2 + is_weighted] for entry in entries]


def test_reading_an_edge_list_does_not_import_pandas(tmp_path):
    path = write(tmp_path, "from to weight\na  b 1\nb c NA\n")
    script = (
        "import sys; from tests.readers.oracle import read;"
        "read(sys.argv[1], missing_weights='drop'); sys.exit('pandas' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, path], check=True)
