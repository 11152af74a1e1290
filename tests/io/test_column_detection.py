"""Inputs that are easy to misread are read rightly, or refused with advice that works."""

import bz2
import io
import json
import pickle
import re
import tomllib

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
from conftest import ROOT, links

import pr_models as pr

FAULTS = ROOT / "tests" / "faults"
EXPECTED = json.loads((FAULTS / "expected.json").read_text("utf-8"))
ABC = {"a>b": 1, "a>c": 1, "b>c": 1, "c>a": 1}
PAIRS = [key.split(">") for key in ABC]
NUMBERED = {"0>1": 1, "0>2": 1, "1>2": 1, "2>0": 1}
MATRIX = np.array([[0, 1, 1], [0, 0, 1], [1, 0, 0]])


def rows(header, row):
    """A table of the four links, with `{s}`, `{t}` and `{k}` filled in."""
    return header + "".join(row.format(s=s, t=t, k=k) + "\n" for k, (s, t) in enumerate(PAIRS))


def short(graph):
    return {key.replace("https://s.org/", ""): weight for key, weight in links(graph).items()}


@pytest.mark.parametrize("name", EXPECTED)
def test_the_known_faults(name):
    case = EXPECTED[name]
    refusals = {"graph.dot": "Graphviz", "lfs-pointer.csv": "git lfs pull", "metis.graph": "METIS"}
    if name in refusals:
        with pytest.raises(pr.InputError, match=refusals[name]):
            pr.read_graph(FAULTS / name)
    else:
        graph = pr.read_graph(FAULTS / name, **case["options"])
        assert sorted(graph.to_edges()) == sorted(map(tuple, case["links"]))
        assert len(graph) == 3


S, T = "https://s.org/{s}", "https://s.org/{t}"


@pytest.mark.parametrize(
    "content",
    [
        rows("Page,Found on\nhttps://s.org/a,\n", f"{T},{S}"),
        rows("url;referer;status\nhttps://s.org/a;-;200\n", f"{T};{S};200"),
        rows("Address,Source\n", f"{T},{S}"),
        rows("Destination,URL\n", f"{T},{S}"),
        rows("link,page\n", f"{T},{S}"),
        rows("to,x\n", "{t},{s}"),
        rows("My site\n\n", f"{S}\t{T}"),
        rows("node1,node2\n", "{s},{t}"),
        rows('"","V1","V2"\n', '"{k}","{s}","{t}"'),
        rows("Unnamed: 0,i,j\n", "{k},{s},{t}"),
        rows("", "{k}\t{s}\t{t}"),
        rows("", "{s} -> {t}"),
        rows("# made by hand\n", "{s}->{t};"),
        rows("", "{s},{t},{{}}"),
        rows("# This graph is not undirected\n", "{s} {t}"),
        rows("# Directed graph: undirected-web.txt\n", "{s} {t}"),
        rows("% undirected: false\n", "{s} {t}"),
        rows("% asym unweighted\n% 4 3 3\n", "{s} {t} 1 10{k}"),
        rows("source,target,type\n", "{s},{t},hypernym"),
        rows("source,target,rel\n", "{s},{t},knows"),
        rows("source,href\n", f"{S},/{{t}}").replace("href", "href,follow"),
        rows("", '{{"from": "{s}", "to": "{t}"}}'),
        json.dumps([{"source": s, "target": t} for s, t in PAIRS], indent=1),
        json.dumps(nx.node_link_data(nx.DiGraph(PAIRS), edges="edges"), indent=2),
        json.dumps(
            {
                "nodes": [{"name": name} for name in "abc"],
                "links": [{"source": "abc".index(s), "target": "abc".index(t)} for s, t in PAIRS],
            }
        ),
        "\n".join(nx.generate_gexf(nx.DiGraph(PAIRS))),
        "page;c;a;b\na;1;;1\nb;1;;\nc;;1;\n",
        "a b c\na 0 1 1\nb 0 0 1\nc 1 0 0\n",
    ],
    ids=lambda content: content[:30],
)
def test_evidence_settles_the_reading(read, content):
    graph = read(content)
    assert (short(graph), len(graph)) == (ABC, 3)


def advice(message):
    """Each group of options that an error offers."""
    setting = r'\w+ = (?:"[^"]*"|\w+)'
    groups = re.findall(rf"{setting}(?:, {setting})*", message.partition("The table starts")[0])
    return [tomllib.loads(f"options = {{ {group} }}")["options"] for group in groups]


@pytest.mark.parametrize(
    ("content", "cause", "wanted"),
    [
        (rows("paper,cited_by\n", f"{T},{S}"), "lead backwards", ABC),
        (rows("page_a,LinkedFromPage,weight\n", f"{T},{S},1"), "lead backwards", ABC),
        (rows("", "{s} -- {t}"), '"--" is a mark', ABC),
        (rows("prev,curr,kind,n\n", "{s},{t},x,{k}"), "which of the 4", ABC),
        (rows("n,prev,kind,curr\n", "7,{s},x,{t}"), "which of the 4", ABC),
        (rows("3 4\n", "{s} {t}").translate(str.maketrans("abc", "012")), "numbers of", NUMBERED),
        ("0,1,1\n0,0,1\n1,0,0\n", "may be a matrix", NUMBERED),
        ("a,b,c\n0,1,1\n0,0,1\n1,0,0\n", "may be a matrix", ABC),
        ("a,b,c\nb,c\nc,a\n", "third column", ABC),
        ("a b c\nb c\nc a\n", "third column", ABC),
        (rows("# directed or undirected, as you like\n", "{s} {t}"), "both", ABC),
        ("1,70\n2,80\n3,70\n", "numbers the rows", {"1>70": 1, "2>80": 1, "3>70": 1}),
        ("1,x\n2,y\n3,z\n", "table of pages", {"1>x": 1, "2>y": 1, "3>z": 1}),
        ("/a,30\n/b,12\n", "table of pages", {"/a>30": 1, "/b>12": 1}),
        ("url,links\n/a,30\n/b,12\n", "table of pages", {"/a>30": 1, "/b>12": 1}),
        ("/a,Home\n/b,Shop\n", "table of pages", {"/a>Home": 1, "/b>Shop": 1}),
        ("url,links\n/a,/b;/c\n/b,/a\n", "list several", {"/a>/b;/c": 1, "/b>/a": 1}),
        ("page,links\na,\"['b', 'c']\"\nb,['a']\n", "list several", None),
        ('url,links\nhttps://s.org/a,"https://s.org/b,https://t.org/"\n', "list several", None),
        ("source,target\na,b c\nb,c\nc,a\n", "list several", {"a>b c": 1, "b>c": 1, "c>a": 1}),
        (rows("", "{s} {t} 108204096{k}"), "times", ABC),
        (rows("", "{s},{t},170000000000{k}"), "times", ABC),
        ("source,target\na,b\nb,?\n", "is a mark", {"a>b": 1, "b>?": 1}),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "",
)
def test_an_ambiguous_table_is_refused_and_its_advice_works(read, content, cause, wanted):
    with pytest.raises(pr.InputError, match=cause) as refused:
        read(content)
    readings = [short(read(content, **options)) for options in advice(str(refused.value))]
    assert readings
    assert wanted is None or wanted in readings


def test_a_problem_file_opens_as_it_did_and_says_what_it_assumed(tmp_path, caplog):
    (tmp_path / "links.csv").write_text(rows("here,linked_by\n", f"{S},{T}"))
    (tmp_path / "p.toml").write_text(
        'graph = "links.csv"\n[[control]]\nkind = "links"\npages = "all"\nadd = "all"\n'
        "[objective]\nmaximize = 'rank(\"https://s.org/a\")'"
    )
    assert short(pr.read_problem(tmp_path / "p.toml").graph) == ABC
    assert "CHECK THIS READING" in caplog.text


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ("// a site\ndigraph {\ngraph [rankdir=LR]\na -> b }", "Graphviz"),
        ('<?xml version="1.0"?><urlset xmlns="x"><url/></urlset>', "sitemap"),
        ("<!DOCTYPE html><html><a href=b>b, c</a></html>", "web page"),
        ('{"elements": {"nodes": []}}', "Cytoscape"),
        ('{"url": "https://s.org/", "title": "x"}\n', "no links"),
        (",a,b,c\na,0,1,1\nb,0,0,1\nc,1,0,0\nTotal,1,1,2\n", "no square matrix"),
        ("nodedef>name VARCHAR,label VARCHAR\na,A\n", "GDF"),
        ("c roads\np sp 2 1\na 1 2 5\n", "DIMACS"),
        ("graph TD\n  a --> b\n  b --> c\n", "Mermaid"),
        ("% mesh\n4 5\n2 3 4\n1 3\n1 2 4\n1 3\n", "METIS"),
        ("% bip unweighted\n1 1\n1 2\n", "bipartite"),
        ('::1 - - [01/Jan/2026:00:00:00 +0000] "GET / HTTP/1.1" 200 5\n', "log"),
        (bz2.compress(b"a,b\n"), "bzip2"),
        (pickle.dumps([1]), "pickle"),
        (b"MATLAB 7.3 MAT-file\0", "-v7"),
        ('<graphml><graph><node id="a"/></graph></graphml>', "no link is left"),
        ("source,target,weight\na,b,0\n", "no link is left"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_what_is_not_read_is_named(read, content, name):
    with pytest.raises(pr.InputError, match=name):
        read(content)


def test_a_multiline_adjacency_list_is_named(read):
    content = "\n".join(nx.generate_multiline_adjlist(nx.DiGraph(PAIRS)))
    with pytest.raises(pr.InputError, match="multiline"):
        read(content, format="adjlist")


def test_names_with_separators_are_no_lists(read):
    pairs = [("/a", "/b,c"), ("/b,c", "/New York"), ("/New York", "/a?x=1;y=2")]
    graph = read("source\ttarget\n" + "".join(f"{s}\t{t}\n" for s, t in pairs))
    assert {edge[:2] for edge in graph.to_edges()} == set(pairs)


@pytest.mark.parametrize(
    ("content", "unused"),
    [
        (rows("source,target,count\n", "{s},{t},5"), "count"),
        (rows("source,target,follow,Clicks\n", f"{S},{T},true,5"), "Clicks"),
        (rows("source,target,follow,Sponsored\n", f"{S},{T},true,true"), "Sponsored"),
        (rows("", "{s} {t} {{'strength': 5}}"), "strength"),
        ("\n".join(nx.generate_graphml(nx.DiGraph([(*p, {"nofollow": 1}) for p in PAIRS]))), "nof"),
    ],
    ids=lambda value: value[:20],
)
def test_what_looks_like_a_weight_or_flag_is_mentioned(read, caplog, content, unused):
    assert short(read(content)) == ABC
    assert re.search(f'Left out: .*"{unused}', caplog.text)


@pytest.mark.parametrize("seed", range(4))
def test_what_networkx_pandas_and_scipy_write_is_read_back(read, seed):
    rng = np.random.default_rng(seed)
    kind = nx.Graph if seed % 2 else nx.DiGraph
    network = kind((f"p{k}", f"p{(k + 1) % 9}") for k in range(9))
    network.add_edges_from((f"p{s}", f"p{t}") for s, t in rng.integers(0, 9, (12, 2)))
    for _, _, values in network.edges(data=True):
        values["weight"] = float(rng.integers(1, 9)) / 4
    wanted = {f"{s}>{t}": w for s, t, w in network.to_directed().edges(data="weight")}
    frame = nx.to_pandas_adjacency(network)
    stored = io.BytesIO()
    problem = {"A": sp.csc_array(frame.to_numpy()), "names": np.array(frame.index, object)}
    scipy.io.savemat(stored, {"Problem": problem}, do_compression=True)
    contents = [
        "\n".join(nx.generate_gexf(network)),
        json.dumps(nx.node_link_data(network, edges="links")),
        frame.to_csv(),
        frame.to_csv(index=False),
        frame.to_csv(sep=";", decimal=","),
        stored.getvalue(),
    ]
    for content in contents:
        assert links(read(content)) == wanted
    assert links(pr.read_graph(frame)) == wanted
    listed = "\n".join(nx.generate_edgelist(network))
    assert links(read(listed, directed=network.is_directed())) == wanted
    unnamed = read(pd.DataFrame(frame.to_numpy()).to_csv())
    assert np.array_equal(unnamed.to_scipy().toarray(), frame.to_numpy())


def test_matlab_files_with_a_choice(read):
    def saved(**variables):
        file = io.BytesIO()
        scipy.io.savemat(file, variables)
        return file.getvalue()

    with pytest.raises(pr.InputError, match='sheet = "A", or sheet = "B"'):
        read(saved(A=MATRIX, B=MATRIX.T))
    assert links(read(saved(A=MATRIX, B=MATRIX.T), sheet="B", source="columns")) == NUMBERED
    surfer = saved(G=sp.csc_array(MATRIX.T), U=np.array(list("abc"), object)[:, None])
    assert links(read(surfer)) == ABC


LINKCHECKER = """# created by LinkChecker at 2026-01-01 00:00:00+000
urlname;parentname;base;result;warningstring;infostring;valid;url;line;column;name;dltime
https://s.org/a;;;200 OK;;;True;https://s.org/a;;0.1
s.css;https://s.org/a;;200 OK;;;True;https://s.org/s.css;1;20;;-1
b#x;https://s.org/a;;200 OK;;;True;https://s.org/b#x;1;52;"B; one";0.1
gone;https://s.org/b#x;;404 File not found;;;False;https://s.org/gone;1;9;gone;-1
# Stopped checking at 2026-01-01 00:00:03+000 (3 seconds)
"""


def test_linkchecker_is_read_with_a_warning_that_it_omits_links(read, caplog):
    graph = read(LINKCHECKER)
    assert short(graph) == {"a>b": 1, "b>gone": 1}
    assert list(graph.pages(status=404)) == ["https://s.org/gone"]
    assert "only the first link" in caplog.text
