"""A table means the same at any size, and by either of the two readers of CSV."""

import pytest
from conftest import links, seeds
from hypothesis import given, settings
from hypothesis import strategies as st

import pr_models as pr
from pr_models.files import quoting, tables

PIECES = [
    "a",
    "b",
    "é",
    '"',
    '""',
    '"a"',
    '"a,b"',
    '"a\nb"',
    " ",
    ",",
    ",",
    "\n",
    "\n",
    "\r\n",
    "\r",
]
TEXTS = st.lists(st.sampled_from(PIECES), min_size=1, max_size=14).map("".join)


@settings(max_examples=len(seeds(200)))
@given(TEXTS, st.integers(0, 1))
def test_the_fast_reader_reads_as_the_standard_library_does(text, title_lines):
    data = ("title\n" * title_lines + text).encode()
    fast = tables._standard_rows(data, ",", title_lines, 1)
    if fast is not None:
        slow = tables._loose_rows(data, ",", title_lines, 1)
        first, second = (tables.tidy(tables.Table(frame)).frame.rows() for frame in (fast, slow))
        assert first == second


@given(TEXTS)
def test_quotes_are_judged_alike_across_chunks(text):
    whole = quoting.is_standard(text.encode(), ",")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(quoting, "_CHUNK_BYTES", 3)
        assert quoting.is_standard(text.encode(), ",") == whole


@pytest.mark.parametrize("size", [5, 80_000])
@pytest.mark.parametrize(
    ("row", "mark"),
    [('"p{}", "p{}"\n', ""), ('p{}"x,p{}"x\r\n', '"x'), ("p{},p{}\r", ""), ('"p{}"\t"p{}"\n', "")],
)
def test_quoting_does_not_depend_on_size(read, size, row, mark):
    graph = read("".join(row.format(k, (k + 1) % size) for k in range(size)))
    assert set(graph.names) == {f"p{k}{mark}" for k in range(size)}


@pytest.mark.parametrize("rows", [2, 400])
def test_the_limit_on_columns_holds_at_any_size(read, rows):
    with pytest.raises(pr.InputError, match="2,001 cells"):
        read((",".join(["a"] * 2001) + "\n") * rows)


@pytest.mark.parametrize("comments", [1, 40, 9000])
@pytest.mark.parametrize("body", ["to;from\nb;a\n", "a -> b\n", "a b {}\n"])
def test_any_number_of_comments_may_come_first(read, comments, body):
    assert links(read("# a remark, of some length, on the file\n" * comments + body)) == {"a>b": 1}


@pytest.mark.parametrize("size", [20, 3000])
def test_a_column_is_judged_by_all_its_cells(read, tmp_path, size):
    chain = "".join(f"p{k},p{k + 1},\n" for k in range(size))
    graph = read(f"source,target,remark\n{chain}p0,login,nofollow\n")
    assert "login" not in graph.names
    unknown = "".join(f"gone{k},1\n" for k in range(size))
    (tmp_path / "views.csv").write_text(f"page,views\n{unknown}p1,7\n")
    assert pr.read_values(tmp_path / "views.csv", graph, unknown="skip") == {"p1": 7}
