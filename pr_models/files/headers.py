"""What columns are called, as `tables.column_key` writes it. Earlier names win."""

import re
from typing import NamedTuple


def words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


SOURCE = words(
    "source sourceurl sourcepage sourceid sourcenode from fromurl frompage fromnodeid fromid "
    "fromnode desde src origin referringpageurl urlfrom linkfrom citing quelle von fuente origen "
    "origine fonte origem bron sourceaddress srcurl srcid urlsource pagefrom linkingpage originurl"
)
#: In a Screaming Frog export, "Target" is the HTML attribute and "Destination" the page.
TARGET = words(
    "destination destinationurl ziel destino destinazione bestemming targeturl targetpage targetid "
    "targetnode to tourl topage tonodeid toid tonode target dst dest tgt urlto linkto linkurl "
    "cited nach vers cible targetaddress destinationpage desturl dsturl dstid pageto linkedpage"
)
WEIGHT = words("weight weights poids gewicht peso")
PAGE = words("page pages url urls address node name id")
VALUE = (*words("value reward share probability score"), *WEIGHT)
TYPE = words("type linktype typ tipo")
FOLLOW = words("follow dofollow folgen suivre seguir segui isfollow isdofollow followed")
NOFOLLOW = words("isnofollow nofollow")
REL = words("rel linkrel relattribute")
STATUS = words(
    "statuscode targethttpstatuscode codehttp codedétat códigoderespuesta codicedistato "
    "linktopagestatuscode codedestatut códigodeestado"
)
POSITION = words("linkposition positiondulien posicióndelenlace posizionedellink")
LOST = words("lost lostlink islost lostdate datelost loststatus")
ANCHOR = words("anchor anchortext anker ancrage ancla linktext")
#: The columns that a `changes.csv` may have.
CHANGE_COLUMNS = words(
    "source target action share before gain weight choice anchor reason sentence"
)
#: Names that may mean a weight or a follow flag, and that are not taken for one unasked.
SUGGESTIVE = re.compile(
    r"weigh|count|freq|strength|click|prob|score|follow|sponsor|^(is)?ugc$|^(value|n|w|rel|size)$"
)

_THIS_PAGE = words("url page address pageurl uri")
_REFERRER = words(
    "referrer referer referrerurl refererurl referringpage referringurl foundon foundat foundonurl "
    "linkedfrom parent parenturl parentpage inlink inlinkurl backlink"
)
_OUTLINK = words("link links linksurl linksto outlink outlinks outlinkurl href child childurl")


class Layout(NamedTuple):
    """A table of links, known by the names of its columns."""

    title: str
    source: tuple[str, ...]
    target: tuple[str, ...]
    is_crawl: bool = False
    lists_first_pages: bool = False  # in rows with no source


LINKCHECKER = Layout(
    "a LinkChecker report",
    ("parentname",),
    ("url", "urlname"),
    is_crawl=True,
    lists_first_pages=True,
)
#: The first layout that fits is taken.
LAYOUTS = (
    Layout("a Xenu page map", ("originpage",), ("linktopage",), is_crawl=True),
    LINKCHECKER,
    Layout("an edge list", SOURCE, TARGET),
    Layout(
        "a list of inlinks", (*_REFERRER, *SOURCE), (*TARGET, *_THIS_PAGE), lists_first_pages=True
    ),
    Layout("a list of outlinks", (*SOURCE, *_THIS_PAGE, "parent"), (*TARGET, *_OUTLINK)),
    Layout("an edge list", ("citer",), ("citee",)),
    Layout("an edge list", ("caller",), ("callee",)),
    Layout("an edge list", ("follower",), ("followee",)),
    Layout("an edge list", ("sender",), ("receiver", "recipient")),
    Layout("an edge list", ("startid",), ("endid",)),
    Layout("an edge list", ("startnode",), ("endnode",)),
)


def layout_of(keys: list[str]) -> Layout | None:
    present = set(keys)
    fitting = (own for own in LAYOUTS if present & {*own.source} and present & {*own.target})
    return next(fitting, None)


def names_links(keys: list[str]) -> bool:
    return layout_of(keys) is not None
