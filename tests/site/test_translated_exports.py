"""A crawler's export means the same in any language, or the notice says what was not understood."""

import pytest

import pr_models as pr

HOME = "https://boutique.example/"
LINKS = [  # source, target, status, and which of the three positions
    ("", "the/", 200, 0),
    ("", "cgv/", 200, 2),
    ("", "perdu/", 404, 0),
    ("the/", "", 200, 1),
    ("the/", "cgv/", 200, 2),
    ("cgv/", "", 200, 1),
]
#: The header; and the words for a hyperlink, true, content, header and footer.
LANGUAGES = {
    "English": (
        "Type,Source,Destination,Follow,Status Code,Link Position",
        "Hyperlink,true,Content,Header,Footer",
    ),
    "French": (
        "Type,Source,Destination,Suivre,Code de statut,Position du lien",
        "Hyperlien,Vrai,Contenu,En-tête,Pied de page",
    ),
    "German": (
        "Typ,Quelle,Ziel,Folgen,Antwortcode,Position des Links",
        "Hyperlink,Wahr,Inhalt,Kopfzeile,Fußzeile",
    ),
    "Spanish": (
        "Tipo,Desde,Hasta,Seguir,Código de respuesta,Posición del enlace",
        "Hipervínculo,Verdadero,Contenido,Cabecera,Pie de página",
    ),
    "Italian": (
        "Tipo,Fonte,Destinazione,Segui,Risposta,Posizione link",
        "Collegamento ipertestuale,Vero,Contenuto,Intestazione,Piè di pagina",
    ),
}
POLISH = (
    "Typ,Source,Destination,Follow,Kod stanu,Link Position",
    "Hiperłącze,true,Treść,Nagłówek,Stopka",
)


def export(header, words):
    kind, yes, *positions = words.split(",")
    rows = [f"{kind},{HOME}{a},{HOME}{b},{yes},{code},{positions[k]}" for a, b, code, k in LINKS]
    return "\n".join([header, *rows])


def terms_rank(graph):
    return pr.pagerank(graph)[graph.index(f"{HOME}cgv/")]


@pytest.mark.parametrize("language", LANGUAGES)
def test_statuses_and_positions_mean_what_they_do_in_english(read, cli, tmp_path, caplog, language):
    text = export(*LANGUAGES[language])
    assert terms_rank(read(text, position_weights=True)) == pytest.approx(0.1600, abs=5e-5)
    assert read(text, positions=["content"]).link_count == 2
    own_word = LANGUAGES[language][1].split(",")[-1]
    assert read(text, positions=[own_word, "header"]).link_count == 4
    assert "not understood" not in caplog.text
    listed = cli("rank", tmp_path / "links.csv", "--list", "broken")[1]
    assert listed == f"source,target\n{HOME},{HOME}perdu/\n"


def test_positions_that_are_not_understood_are_named_and_can_be_given(read, caplog):
    graph = read(export(*POLISH), position_weights=True)
    assert 'not understood keep their weight: "nagłówek", "stopka", "treść"' in caplog.text
    assert list(graph.pages(status=404)) == [f"{HOME}perdu/"]
    graph = read(export(*POLISH), position_weights={"Nagłówek": 0.25, "Stopka": 0.1})
    assert terms_rank(graph) == pytest.approx(0.1600, abs=5e-5)
    with pytest.raises(pr.InputError, match='name it "Link Position"'):
        read(export(*POLISH).replace("Link Position", "Pozycja"), position_weights=True)


def test_weights_that_touch_no_link_are_mentioned(read, caplog):
    read(export(*LANGUAGES["English"]), position_weights={"aside": 0.5})
    assert "No link has a position that was asked for" in caplog.text


@pytest.mark.parametrize(
    ("heading", "cells", "options", "is_status"),
    [
        ("ステータスコード", (200, 404, 200), {}, True),
        ("Réponse", ("200 OK", "404 Introuvable", "200 OK"), {}, True),
        ("Réponse", ("", 404, ""), {}, True),
        ("Taille", (200, 404, 301), {}, False),  # one target has two values
        ("Taille", (200, 260, 200), {}, False),
        ("Taille", (0, 0, 0), {}, False),
        ("Clicks", (200, 404, 200), {}, False),
        ("Poids", (200, 404, 200), {}, False),
        ("Visites", (200, 404, 200), {"weight": "Visites"}, False),
        ("Referring page HTTP code", (200, 200, 200), {}, False),
    ],
)
def test_a_column_of_statuses_is_known_by_its_cells(read, heading, cells, options, is_status):
    rows = map("{},{}".format, ["/a,/b", "/a,/c", "/d,/b"], cells)
    graph = read("\n".join([f"source,target,{heading}", *rows]), **options)
    assert ("status" in graph.attributes) == is_status
    if is_status:
        assert list(graph.pages(status=404)) == ["/c"]


def test_a_table_of_pages_gives_its_statuses_under_any_name(read, tmp_path):
    pages = tmp_path / "interne.csv"
    pages.write_text(f"Adresse,Code HTTP,Statut\n{HOME},200,OK\n{HOME}a,410,Gone\n")
    graph = read(f"Type,Source,Destination\nHyperlien,{HOME},{HOME}a\n", pages=pages)
    assert list(graph.pages(status=410)) == [f"{HOME}a"]


def test_no_statuses_is_not_the_same_as_no_broken_link(read, cli, tmp_path):
    read("source,target,follow\n/a,/b,true\n")
    read({"index.html": '<a href="a.html">a</a>', "a.html": "<p>a</p>"})
    assert "not known" in cli("rank", tmp_path / "links.csv", "--list", "broken")[2]
    assert "not known" not in cli("rank", tmp_path / "site", "--list", "broken")[2]
