"""Link data as people have it."""

import contextlib
import gzip
import json
import re

import igraph
import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
import scipy.sparse as sp
from conftest import ROOT, links, seeds
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import pr_models as pr
from pr_models.io.expression_parser import Scope, parse_constraint
from pr_models.io.inputs import Inputs

INPUTS = ROOT / "tests" / "inputs"
SAMPLES = sorted(path for path in INPUTS.iterdir() if path.name != "expected.json")


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.name)
def test_one_site_in_nine_layouts(read, path):
    wanted = json.loads((INPUTS / "expected.json").read_text("utf-8"))
    for graph in (pr.read_graph(path), read(gzip.compress(path.read_bytes()), "packed.gz")):
        assert dict(zip(graph.names, pr.pagerank(graph), strict=True)) == pytest.approx(
            wanted, abs=1e-11
        )


CRAWL = """Type,Source,Destination,Anchor,Status Code,Follow,Target,Link Position,Crawlability
Hyperlien,//s/a,//s/b,x,200,true,_blank,Content,Crawlable
HREF,//s/a,//s/b#part,x,,TRUE,,Footer,
AHREF,//s/a,//s/old,x,999,true,,Content,
HREF,//s/old,//s/older,Redirect,301,true,,,
HTTP Redirect,//s/older,//s/c,,0,true,,,
HREF,//s/b,//s/loop,Redirect,301,true,,Content,
HTTP Redirect,//s/loop,//s/pool,,301,true,,,
HTTP Redirect,//s/pool,//s/loop,,301,true,,,
Hyperlink,//s/b,//s/b,x,200,true,,Content,
Hyperlink,//s/c,//other/,x,200,true,,Content,
Hyperlink,//s/c,//s/a,x,200,false,,Content,
HTML Hreflang,//s/c,//s/fr,,200
"""
USUAL = {"a>b": 1, "a>c": 1, "b>loop": 1, "b>b": 1, "c>//other/": 1}


@pytest.mark.parametrize(
    ("options", "changes"),
    [
        ({}, {}),
        ({"repeats": "count"}, {"a>b": 2}),
        ({"redirects": "ignore"}, {"a>c": 0, "a>old": 1}),
        ({"nofollow": "keep"}, {"c>a": 1}),
        ({"fragments": "keep"}, {"a>b#part": 1}),
        ({"self_links": "drop", "external": "drop"}, {"b>b": 0, "c>//other/": 0}),
        ({"link_types": "all"}, {"c>fr": 1}),
        ({"positions": ["footer"]}, dict.fromkeys(list(USUAL)[1:], 0)),
    ],
)
def test_what_a_crawl_means(read, caplog, options, changes):
    found = {
        key.replace("//s/", ""): weight for key, weight in links(read(CRAWL, **options)).items()
    }
    assert found == {key: weight for key, weight in (USUAL | changes).items() if weight}
    assert len(caplog.messages) == 1


@pytest.mark.parametrize(
    ("content", "wanted"),
    [
        ("a b\nb A\n", {"a>b": 1, "b>A": 1}),
        ("a b 0,5\nb c 2\n", {"a>b": 0.5, "b>c": 2}),
        ("Links, as of today\n\nTO;FROM;Weight\nb;a;0,5\n;;\nb;a;1\n", {"a>b": 1.5}),
        ('source, target\n"a,1", "b#c"\r\n', {"a,1>b#c": 1}),
        ("sep=|\nfrom|to\ra|b\r".replace("\r", "\n"), {"a>b": 1}),
        ("# Undirected graph\n# FromNodeId\tToNodeId\n1\t2\n", {"1>2": 1, "2>1": 1}),
        ("citer,citee\n1,2\n2,3\n", {"1>2": 1, "2>3": 1}),
        ("Source,Target,Type\na,b,Undirected\nb,c,Directed\n", {"a>b": 1, "b>a": 1, "b>c": 1}),
        ("source,target\né,ü\n".encode("utf-16-le"), {"é>ü": 1}),
        ("я,a\na,я\n".encode("utf-16-le"), {"я>a": 1, "a>я": 1}),
        ("я,a\na,я\n".encode("utf-16-be"), {"я>a": 1, "a>я": 1}),
        ("*Vertices 3\n1 a\n*Edges\n1 2 2\n*Arcs\n2 3\n", {"a>2": 2, "2>a": 2, "2>3": 1}),
        (
            'graph [ directed 1 node [ id 1 label "é" ] node [ id 2 label "b" ] edge [ source 1 '
            "target 2 weight 1e-1 ] ]",
            {"é>b": 0.1},
        ),
    ],
)
def test_tables_and_formats(read, content, wanted):
    assert links(read(content)) == wanted


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("source,target\na,b\nc\n", "row 3: the target is missing"),
        ("source,target\na,b?x=1,2\n", "row 2: has more cells than the header"),
        ('source,target\na,"b\nc,d\n', "quotes do not pair up"),
        ('source,target,weight\na,b,"1,234"\n', "may or may not mean thousands"),
        ("source,target,weight\na,b,-1\n", 'row 2: the weight "-1" is negative'),
        ("source,target,weight\na,b,nan\n", '"nan" is not a finite number'),
        ("1 2 3 4\n2 1\n", 'format = "adjlist"'),
        ("u,v,x,y\n1,2,3,4\n", "Name the columns"),
        ("", "has no links"),
        ("source,target\nглавная,новости\n".encode("cp1251"), "give the option encoding"),
        ("café,thé\n".encode() + "thé,café\n".encode("cp1252"), "mixes UTF-8"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 1\n1 2 0,5\n", "line 3"),
        (
            "%%MatrixMarket matrix coordinate real general\n999999999999 999999999999 1\n",
            "the limits are",
        ),
        ('<?xml version="1.0"?><!DOCTYPE x [<!ENTITY a "b">]><graphml/>', "entities"),
        (gzip.compress(b"a,b\n" * 20_000_000), "unpacks to more than"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "bytes",
)
def test_a_malformed_or_ambiguous_file_is_refused(read, content, message):
    with pytest.raises(pr.InputError, match=re.escape(message)):
        read(content)


def test_an_encoding_can_be_named(read):
    assert links(read("дом,сад\n".encode("cp1251"), encoding="cp1251")) == {"дом>сад": 1}


@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        ("cp1252", "crème garçon niño hôtel"),
        ("cp1251", "главная новости контакты продукты доставка оплата статьи помощь история"),
        ("utf-32", "é ü"),
        ("utf-8-sig", "é ü"),
    ],
)
def test_an_encoding_is_detected(read, encoding, text):
    rows = "".join(f"{name},home\n" for name in text.split()) * 20
    assert set(read(f"source,target\n{rows}".encode(encoding)).names) == {"home", *text.split()}


def test_objects_and_binary_files(tmp_path):
    rows, wanted = (
        [("a", "b", 0.1234567890123), ("b", "c", 2.0)],
        {"a>b": 0.1234567890123, "b>c": 2},
    )
    frame = pl.DataFrame(rows, ["From", "To", "weight"], orient="row")
    frame.write_parquet(tmp_path / "links.parquet")
    book = openpyxl.Workbook()
    for row in [("My links",), (), frame.columns, *rows]:
        book.active.append(row)
    book.create_sheet("notes").append(["nothing here"])
    book.save(tmp_path / "links.xlsx")
    network = pr.Graph.from_edges(rows).to_networkx()
    network.add_node("alone", kind="x")
    nx.write_graphml(network, tmp_path / "links.graphml")
    nx.write_gml(network, tmp_path / "links.gml")
    nx.write_pajek(network, tmp_path / "links.net")
    others = (
        frame,
        pd.DataFrame(rows, columns=frame.columns),
        rows,
        igraph.Graph.TupleList(rows, directed=True, weights=True),
    )
    for source in (*tmp_path.iterdir(), network, *others):
        assert links(pr.read_graph(source)) == wanted
    for source in (network, tmp_path / "links.graphml", tmp_path / "links.gml"):
        assert list(pr.read_graph(source).pages(kind="x")) == ["alone"]
    sp.save_npz(tmp_path / "links.npz", pr.read_graph(network).to_scipy())
    assert links(pr.read_graph(tmp_path / "links.npz")) == {"0>1": rows[0][2], "1>2": 2}


@pytest.mark.parametrize(
    ("name", "size"),
    {
        "C-elegans-frontal.txt": (131, 764),
        "comments_cover.mtx": (7, 12),
        "cover_structure.mtx": (7, 12),
        "full.mtx": (3, 9),
        "karate.mtx": (34, 156),
        "ldbc-directed-example.mtx": (10, 17),
        "pajek_arcslist.net": (18, 55),
        "complex.mtx": "is complex",
        "west0067.mtx": "weighs -",
        "weighted.gml": "weighs -377.9",
        "links.net": "weighs -1",
    }.items(),
)
def test_research_formats(shared, name, size):
    if isinstance(size, str):
        with pytest.raises(pr.InputError, match=size):
            pr.read_graph(shared / "data" / "formats" / name)
    else:
        graph = pr.read_graph(shared / "data" / "formats" / name)
        assert (len(graph), graph.link_count) == size


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "name",
    [
        "karate.gml",
        "test.graphml",
        "graphml-yed.xml",
        "utf8_with_bom.net",
        "links.net",
        "../polblogs.gml",
    ],
)
def test_research_formats_match_igraph(shared, name):
    path = shared / "data" / "formats" / name
    theirs = igraph.Graph.Read(str(path), {"xml": "graphml"}.get(name[-3:]))
    ours = pr.read_graph(path, weight=False).to_scipy().toarray()
    assert np.array_equal(ours, np.array(theirs.get_adjacency().data) > 0)


def test_an_adjacency_list_has_its_published_ranks(shared):
    graph = pr.read_graph(shared / "data" / "formats" / "ldbc-pr.adjlist")
    assert pr.pagerank(graph) == pytest.approx(
        np.loadtxt(shared / "data" / "formats" / "ldbc-pr.ranks")[:, 1], rel=1e-4
    )


@pytest.mark.parametrize(
    "content",
    [
        "1;0,25\n2;0,75\n",
        "Teleports\n\nWEIGHT\tPage\n25%\t1\n75%\t2\n",
        "name,how much\n1,1\n2,3\n",
    ],
)
def test_other_tables_are_read_as_leniently(nine, tmp_path, content):
    (tmp_path / "z.csv").write_text(content, "utf-16")
    assert pr.pagerank(nine.graph, teleport=tmp_path / "z.csv") == pytest.approx(
        pr.pagerank(nine.graph, teleport={1: 1, 2: 3})
    )


def test_page_lists_and_near_misses(tmp_path):
    web = pr.read_graph(INPUTS / "plain.csv")
    names = ["https://example.org/blog?p=1,2", "https://example.org/café"]
    for content in (
        "{}\n\n{}",
        'URL\r\n"{}"\r\n{}\r\n',
        "My pages\n{};\n{};\n",
        "Address;Visits\n{};1\n{};2\n",
    ):
        (tmp_path / "pages.txt").write_text(content.format(*names), "cp1252")
        assert list(web.pages(file=tmp_path / "pages.txt")) == names
    with pytest.raises(pr.InputError, match=re.escape('Did you mean "https://example.org/shop"?')):
        web.pages(["http://example.org/shop/"])


SEEDS = [path.read_bytes() for path in (*SAMPLES, *sorted(INPUTS.with_name("faults").glob("*.*")))]
SEEDS += [
    CRAWL.encode(),
    b"a b 1\nb c 2,5\n# c\n",
    b"%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n2 1 .5\n3 1 1\n",
    b'*Vertices 2\n1 "a"\n*Arcs\n1 2 1\n*Matrix\n0 1\n1 0\n*Edgeslist\n1 2\n',
    b'graph [\nnode [ id 1 label "a" ] node [ id 2 ] edge [ source 1 target 2 value 3 ] ]',
    b'<graphml><key id="w" attr.name="weight" attr.type="int"/><graph><node id="a"/>'
    b'<edge source="a" target="a"><data key="w">1</data></edge></graph></graphml>',
]
PIECES = st.sampled_from(
    [bytes([c]) for c in b'\n\r\t ,;"#%[]{}-0\0\xff\xe9']
    + [b"", b"9999", b"nan", b"null", b"\\ud800", b"@@"]
)


@settings(max_examples=len(seeds(100)), suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.sampled_from(SEEDS),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 30), PIECES), max_size=4),
    st.booleans(),
)
def test_damaged_files_raise_only_input_errors(read, tmp_path, nine, data, edits, cut):
    for where, length, piece in edits:
        at = int(where * len(data))
        data = data[:at] + piece + (b"" if cut and length > 25 else data[at + length // 6 :])
    with contextlib.suppress(pr.InputError):
        assert pr.pagerank(read(data)).sum() == pytest.approx(1)
    file = tmp_path / "links.csv"
    for reader in (
        pr.reward,
        lambda path: pr.read_values(path, nine.graph, unknown="skip"),
        lambda path: nine.graph.pages(file=path),
        lambda path: pr.read_graph(path, format="adjlist"),
        pr.MDP.from_storm,
        pr.read_problem,
    ):
        with contextlib.suppress(pr.InputError):
            reader(file)


ATOMS = [
    *[
        "rank",
        "flow",
        "reward",
        "current",
        "entropy",
        "min",
        "log",
        "moved",
        "share",
        "added",
        "reaches",
    ],
    *"()()(),,[]~|&+-*/",
    "<=",
    "==",
    "=",
    "all",
    "site",
    '"1"',
    "0",
    "2.5",
    "1e999",
    "on",
    "reference",
    "é",
]
CALLS = st.recursive(
    st.sampled_from(["site", "all", '"1"', "0", "2", "rank(site)", "current", '"l1"']),
    lambda inner: (
        st.builds(
            "{}({})".format,
            st.sampled_from([*ATOMS[:11], "", "~", "-"]),
            st.lists(inner, max_size=2).map(", ".join),
        )
        | st.builds(
            "{} {} {}".format, inner, st.sampled_from(["+", "-", "*", "/", "|", "<="]), inner
        )
    ),
    max_leaves=5,
)


@settings(max_examples=len(seeds(100)), suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(st.sampled_from(ATOMS), max_size=10).map(" ".join)
    | CALLS.map("{} >= 1".format)
    | st.text(max_size=15)
)
def test_any_expression_raises_only_input_errors(nine, text):
    with contextlib.suppress(pr.InputError):
        constraint = parse_constraint(
            text, Scope(nine.graph, {"site": nine.graph.pages(["1", "2"])}, Inputs())
        )
        assert list(nine.replace(constraints={"c": constraint}).constraints) == ["c"]
