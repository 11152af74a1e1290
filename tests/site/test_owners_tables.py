"""Amounts, remarks, merged pages and orphans, as a site's owner meets them."""

import pytest
from conftest import links

import pr_models as pr

HOME, TEA, POTS = (f"https://shop.example/{path}" for path in ("", "tea", "pots"))
SHOP = f"source,target\n{HOME},{TEA}\n{HOME},{POTS}\n{TEA},{POTS}\n{POTS},{HOME}\n"


@pytest.fixture
def table(tmp_path):
    def table(content):
        (tmp_path / "table.csv").write_text(content, "utf-8")
        return tmp_path / "table.csv"

    return table


def amounts(first, second, separator=","):
    return f'Page,Revenue per user\n/tea,"{first}"\n/pots,"{second}"\n'.replace(
        ',"', separator + '"'
    ).replace("Page,", "Page" + separator)


@pytest.mark.parametrize("separator", ",;")
@pytest.mark.parametrize(
    ("first", "second", "values"),
    [
        ("$1,250.50", "$80.00", [1250.5, 80]),
        ("$1,250", "$80", [1250, 80]),
        ("1.250,50 €", "80,00\xa0€", [1250.5, 80]),
        ("1\u202f250,5 zł", "0", [1250.5, 0]),
        ("R$ 1.250", "R$ 80,00", [1250, 80]),
        ("CHF 1'250.50", "CHF 80", [1250.5, 80]),
        ("-£3.5", "£-0.125", [-3.5, -0.125]),
        ("1250.50 USD", "80 USD", [1250.5, 80]),
    ],
)
def test_amounts(read, table, first, second, values, separator):
    found = pr.read_values(table(amounts(first, second, separator)), read(SHOP))
    assert [found[TEA], found[POTS]] == values


@pytest.mark.parametrize("separator", ",;")
@pytest.mark.parametrize(
    ("first", "second", "complaint"),
    [
        ("$5", "€5", r'row 3: "€5" is not in \$'),
        ("€1.250", "€80", "row 2: .* may or may not mean thousands"),
        ("1,250 €", "80 €", "row 2: .* may or may not mean thousands"),
        ("$1.2K", "$3M", r"(?s)no column holds numbers.*\$1.2K"),
        ("SKU 12", "SKU 13", "no column holds numbers"),
    ],
)
def test_doubtful_amounts_are_refused(read, table, first, second, complaint, separator):
    with pytest.raises(pr.InputError, match=complaint):
        pr.read_values(table(amounts(first, second, separator)), read(SHOP))


def test_suggest_takes_amounts_for_worth(read, table, cli, tmp_path):
    read(SHOP)
    worth = table(amounts("$1,250.50", "$80.00"))
    assert cli("suggest", tmp_path / "links.csv", "--worth", worth, "--out", tmp_path / "o")[0] == 0
    assert f'"{POTS}" = 80.0\n"{TEA}" = 1250.5' in (tmp_path / "o" / "problem.toml").read_text()


@pytest.mark.parametrize(
    "content",
    [
        "Page,Revenue,Remarks\n/,1250.5,checked\n/tea,80.25,checked\n",
        "Remarks,Page,Revenue,Owner\nup 3,/,1250.5,sales\n,/tea,80.25,sales\n",
        "Seite;Umsatz;Bemerkung\n/;1.250,50 €;geprüft\n/tea;80,25 €;\n",
        "/,1250.5,checked\n/tea,80.25,checked\n",
    ],
)
def test_remarks_beside_the_one_column_of_numbers(read, table, caplog, content):
    web = read(SHOP)
    expected = pr.pagerank(web, teleport={HOME: 1250.5, TEA: 80.25})
    assert pr.pagerank(web, teleport=table(content)).tolist() == expected.tolist()
    assert "table.csv: left out the column" in caplog.text


def test_two_columns_of_numbers_are_not_chosen_from(read, table):
    with pytest.raises(pr.InputError, match="give the options column"):
        pr.pagerank(read(SHOP), teleport=table("Page,Views,Users,Remarks\n/,3,1,x\n/tea,2,2,y\n"))


def test_a_number_in_quotes_is_no_file(read, tmp_path):
    read(SHOP)
    (tmp_path / "p.toml").write_text(
        'graph = "links.csv"\n[[control]]\nkind = "links"\npages = "all"\nadd = "all"\n'
        'max_added = "1"\n[objective]\nmaximize = "rank(all)"\n'
    )
    with pytest.raises(pr.InputError, match=r"max_added: .*remove the quotes"):
        pr.read_problem(tmp_path / "p.toml")


@pytest.mark.parametrize(
    "header",
    [":START_ID(Page),:END_ID(Page),weight:float,:TYPE", "id:START_ID,id:END_ID,WEIGHT:INT,:TYPE"],
)
def test_neo4j_admin_export(read, header):
    graph = read(f"{header}\na,b,9,LINKS\nb,c,1,LINKS\nc,a,1,LINKS\na,c,1,LINKS\n")
    assert links(graph) == {"a>b": 9, "a>c": 1, "b>c": 1, "c>a": 1}


def test_neo4j_apoc_export(read):
    graph = read(
        '"_id","_labels","name","_start","_end","_type"\n'
        '"0",":Page","Home",,,\n"1",":Page","Shop",,,\n"2",":Page","Blog",,,\n'
        ',,,"0","1","LINKS"\n,,,"1","2","LINKS"\n,,,"2","0","LINKS"\n,,,"0","2","LINKS"\n'
    )
    assert links(graph) == {"Home>Shop": 1, "Shop>Blog": 1, "Blog>Home": 1, "Home>Blog": 1}
    weighted = read(
        "_id,_labels,url,weight,_start,_end,_type,weight\n"
        "7,:Page,/a,5,,,,\n8,:Page,/b,,,,,\n9,:Page,/alone,,,,,\n,,,,7,8,LINKS,2.5\n,,,,8,7,LINKS,1\n"
    )
    assert (links(weighted), len(weighted)) == ({"/a>/b": 2.5, "/b>/a": 1}, 3)
    with pytest.raises(pr.InputError, match="not declared"):
        read("_id,_labels,_start,_end,_type\n0,:Page,,,\n,,,0,LINKS\n")


def page(*targets, head=""):
    anchors = "".join(f'<a href="{target}">x</a>' for target in targets)
    return f"<!doctype html><html><head>{head}</head><body>{anchors}</body></html>"


COPY_OF_TEA = page("/", head='<link rel="canonical" href="/tea.html">')
SITE = {
    "index.html": page("print/", "pots.html"),
    "pots.html": page("/"),
    "tea.html": page("/"),
    "print/index.html": COPY_OF_TEA,
}
CRAWL = (
    f"Type,Source,Destination\nHyperlink,{HOME},{TEA}/print\nHyperlink,{HOME},{POTS}\n"
    f"Hyperlink,{POTS},{HOME}\nHyperlink,{TEA},{HOME}\nHTML Canonical,{TEA}/print,{TEA}\n"
)


@pytest.mark.parametrize(
    ("content", "path", "tea", "copy"),
    [
        (SITE, "site", "tea.html", "print/index.html"),
        (SITE, "site", "tea.html", "/print/"),
        (CRAWL, "links.csv", TEA, "/tea/print"),
    ],
)
def test_a_merged_page_can_be_named(read, table, cli, tmp_path, content, path, tea, copy):
    web = read(content, canonicals="follow")
    assert (len(web), web.index(copy)) == (3, web.index(tea))
    assert pr.read_values(table(f"Page,Views\n{copy},3\n{tea},4\n"), web) == {tea: 7}
    (tmp_path / "p.toml").write_text(
        f'graph = {{ path = "{path}", canonicals = "follow" }}\n[sets]\ntea = ["{copy}"]\n'
        '[[control]]\nkind = "links"\npages = "all"\nadd = "tea"\n'
        '[objective]\nmaximize = "rank(tea)"\n'
    )
    assert cli("solve", tmp_path / "p.toml", "--out", tmp_path / "out")[0] == 0
    (tmp_path / path).rename(tmp_path / "gone")
    assert cli("verify", tmp_path / "out")[0] == 0


def test_a_redirects_file_changes_no_graph_and_is_mentioned(read, cli, tmp_path):
    site = {"index.html": page("/old/"), "new/index.html": page("/")}
    plain = links(read(site))
    assert "_redirects is not" not in cli("rank", tmp_path / "site", "--list", "broken")[2]
    assert links(read(site | {"_redirects": "/old/ /new/ 301\n"})) == plain
    assert "_redirects is not used" in cli("rank", tmp_path / "site", "--list", "broken")[2]


def test_orphans_leave_out_copies_and_unindexable_pages(read, cli, tmp_path):
    hidden = page("/", head='<meta name="robots" content="noindex">')
    read(SITE | {"amp.html": COPY_OF_TEA, "thanks.html": hidden, "404.html": page("/")})
    _, out, err = cli("rank", tmp_path / "site", "--list", "orphans")
    assert out.split() == ["page", "tea.html"]
    assert "not indexable: 3 unlinked pages" in err
