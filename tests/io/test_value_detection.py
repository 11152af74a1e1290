"""Columns are judged by their cells as well as their names, and none is passed over in silence."""

import io

import pandas as pd
import polars as pl
import pytest
from conftest import links

import pr_models as pr

ABC = {"a>b": 1, "a>c": 1, "b>c": 1, "c>a": 1}
PAIRS = [key.split(">") for key in ABC]
S, T = "https://s.org/{s}", "https://s.org/{t}"


def rows(header, row):
    return header + "".join(row.format(s=s, t=t) + "\n" for s, t in PAIRS)


def short(graph):
    return {key.replace("https://s.org/", ""): weight for key, weight in links(graph).items()}


@pytest.mark.parametrize(
    "content",
    [
        rows("Source,Target,Href\n", f"{S},_blank,{T}"),
        rows("Type,Source,Target,Cel,Anchor\n", f"Hyperlink,{S},,{T},more"),
        rows("Source,Target,x\n/a,/z,No Follow\n".replace("/", "https://s.org/"), f"{S},{T},"),
        rows("", "{s},{t},dofollow") + "a,z,ugc\n",
        rows("Source,Target,Type\n", f"{S},{T},Dofollow") + "https://s.org/a,https://z/,Nofollow",
        rows("Source,Target,Anchor\n", "{s},{t},nofollow"),
        rows("Source url,Target url,Lost link\n", f"{S},{T},FALSE") + "https://s.org/b,/a,TRUE",
        rows("", "2024-01,{s},{t}"),
        rows("month,prev,curr\n", "Jan 2024,{s},{t}"),
        rows("", "202401\t{s}\t{t}"),
        rows("here,there\n", f"{S},{T}"),
        rows("Seite,Verweis\n", f"{S},{T}"),
        rows("head,tail,weight\n", "{s},{t},1"),
    ],
)
def test_the_same_four_links(read, content):
    assert short(read(content)) == ABC


def test_an_unknown_header_is_read_from_first_to_second_with_a_warning(read, caplog):
    assert links(read("paper,cites\n1,2\n")) == {"1>2": 1}
    assert "for the other way, set source = 2, target = 1" in caplog.text


def test_windows_are_no_pages(read):
    with pytest.raises(pr.InputError, match="names of windows"):
        read(rows("Source,Target\n", f"{S},_self"))


@pytest.mark.parametrize(
    "content",
    [
        "3 2\n2 3\n1\n1\n",
        "% made by hand\n4 2\n2 3\n1\n1\n\n",
        "3 2 1\n2 7 3 9\n1 7\n1 9\n",
        "3 2 011\n5 2 7 3 9\n5 1 7\n5 1 9\n",
        "3 2 10 2\n5 5 2 3\n5 5 1\n5 5 1\n",
    ],
)
def test_metis_is_refused_by_name(read, content):
    with pytest.raises(pr.InputError, match="METIS"):
        read(content)


def test_weighted_links_that_have_the_counts_of_metis_are_read(read):
    assert len(links(read("4 3 1\n1 2 1\n2 3 1\n3 4 1\n4 1 1\n"))) == 5


def test_a_crawl_with_a_row_for_each_page_in_every_form(read):
    targets = [[T.format(t=t) for s, t in PAIRS if s == page] for page in "abc"]
    frame = pl.DataFrame({"url": [S.format(s=page) for page in "abc"], "links_url": targets})
    joined = frame.with_columns(pl.col("links_url").list.join("@@"))
    parquet = io.BytesIO()
    frame.write_parquet(parquet)
    frames = frame, joined, pd.DataFrame(frame.to_dict(as_series=False))
    for graph in (*map(pr.read_graph, frames), read(parquet.getvalue()), read(joined.write_csv())):
        assert short(graph) == ABC


def test_a_quote_that_never_closes_in_a_tab_separated_file(read):
    assert links(read('a\t"Weird\n"Weird\t12"\n')) == {'a>"Weird': 1, '"Weird>12"': 1}


def test_a_repeated_label_costs_only_its_own_pages_their_names(read):
    graph = read('*Vertices 4\n1 "a"\n2 "b"\n3 "c"\n4 "a"\n*Arcs\n1 2\n3 4\n', "x.net")
    assert list(graph.names) == ["a (1)", "b", "c", "a (4)"]
    assert graph.index("3") == graph.index("c")


@pytest.mark.parametrize(
    "content",
    [
        "source,target,note,similarity\nb,c,,0.9\na,c,,0.1\n",
        "score,target,source\n0.9,c,b\n0.1,c,a\n",
        "0.9,b,c\n0.1,a,c\n",
        'embedding,title,url\n"[1,0]",A,a\n"[0,1]",B,b\n"[0.1,1]",C,c\n',
        ",x,y,page,empty\n0,1,0,a,\n1,0,1,b,\n2,0.1,1,c,\n",
    ],
)
def test_similarities_in_any_order_of_columns(tmp_path, content):
    web = pr.Graph.from_edges([("c", "a"), ("b", "a"), ("a", "b")])
    (tmp_path / "alike.csv").write_text(content)
    solution = pr.solve(pr.boost(web, ["c"], links=1, related=tmp_path / "alike.csv"))
    assert [change.source for change in solution.changes] == ["b"]


def test_similarities_with_no_numbers_are_refused(tmp_path):
    (tmp_path / "alike.csv").write_text("source,target,similarity\nb,c,\n")
    with pytest.raises(pr.InputError, match="no column of numbers"):
        pr.boost(pr.Graph.from_edges(PAIRS), ["c"], related=tmp_path / "alike.csv")


def test_a_list_of_pages_names_the_column_that_it_leaves_out(tmp_path, caplog):
    (tmp_path / "pages.csv").write_text("page,priority\na,3\n")
    assert list(pr.Graph.from_edges(PAIRS).pages(file=tmp_path / "pages.csv")) == ["a"]
    assert 'left out the column "priority"' in caplog.text


@pytest.mark.parametrize("option", [{"separator": ";"}, {"format": "edges"}, {"weight": "w"}])
def test_an_option_that_a_folder_cannot_use_is_named(read, caplog, option):
    read({"a.html": '<a href="b.html">b</a>', "b.html": ""}, **option)
    assert f"no effect on this input: {next(iter(option))}" in caplog.text


@pytest.mark.parametrize("heading", ["Address", "Page URL", "Loc"])
@pytest.mark.parametrize("start", ["https://s.org/", "http://s.org/docs/", "/"])
def test_a_table_of_pages_matches_a_folder(read, tmp_path, caplog, heading, start):
    table = tmp_path / "pages.csv"
    cells = "".join(f"{start}{page}\n" for page in ("a/,200", "b.html,404", "gone,200"))
    table.write_text(f"{heading},Status Code\n{cells}")
    graph = read({"a/index.html": '<a href="../b.html">b</a>', "b.html": ""}, pages=table)
    assert list(graph.pages(status=404)) == ["b.html"]
    assert "2 of 3 rows match" in caplog.text


def test_a_table_of_other_pages_is_an_error(read, tmp_path):
    (tmp_path / "pages.csv").write_text("Address,Status Code\nhttps://other.org/a,200\n")
    with pytest.raises(pr.InputError, match="no row of column"):
        read(rows("Source,Target,Follow\n", f"{S},{T},true"), pages=tmp_path / "pages.csv")


def test_a_stray_cell_among_the_numbers_is_named(tmp_path):
    (tmp_path / "worth.csv").write_text("page,revenue\na,3\nb,n/a\nc,5\n")
    web = pr.Graph.from_edges([("a", "b"), ("b", "c")])
    with pytest.raises(pr.InputError, match='row 3: "n/a"'):
        pr.read_values(tmp_path / "worth.csv", web)
