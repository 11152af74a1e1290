"""What columns are called, as `tables.column_key` writes it. Earlier names win."""

from __future__ import annotations


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


SOURCE = _words(
    "source sourceurl sourcepage sourceid sourcenode from fromurl frompage fromnodeid fromid "
    "fromnode desde src origin referringpageurl urlfrom linkfrom citing quelle von fuente origen "
    "origine fonte origem bron"
)
#: In a Screaming Frog export, "Target" is the HTML attribute and "Destination" the page.
TARGET = _words(
    "destination destinationurl ziel destino destinazione bestemming targeturl targetpage targetid "
    "targetnode to tourl topage tonodeid toid tonode target dst dest tgt urlto linkto linkurl "
    "cited nach cible"
)
WEIGHT = _words("weight weights poids gewicht peso")
PAGE = _words("page pages url urls address node name id")
VALUE = (*_words("value reward share probability score"), *WEIGHT)
TYPE = _words("type linktype typ tipo")
FOLLOW = _words("follow dofollow folgen suivre seguir segui")
NOFOLLOW = _words("isnofollow nofollow")
STATUS = _words(
    "statuscode targethttpstatuscode codehttp codedétat códigoderespuesta codicedistato"
)
POSITION = _words("linkposition positiondulien posicióndelenlace posizionedellink")
ANCHOR = _words("anchor anchortext anker ancrage ancla")


def names_links(keys: list[str]) -> bool:
    return any(key in SOURCE for key in keys) and any(key in TARGET for key in keys)
