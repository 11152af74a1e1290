"""What the form of a phrase says on whether it is a name."""

import re

from pr_models.site.mentions.segmenting import UNSPACED, Span, folded

#: The little words that join the parts of a Chinese title.
CONJUNCTIONS = "的和与及或在"
_LETTER = rf"[^\W{UNSPACED}]"
_KATAKANA, _KANJI = "\u30a1-\u30fa\u30fc", "\u4e00-\u9fff"
#: Matches at a place within a compound, a path or an identifier. Japanese writes a compound as a
#: run of katakana and kanji.
_JOINED = re.compile(
    rf"(?<={_LETTER})[-_/.:+@=]*{_LETTER}|(?<={_LETTER}[-:+@=]){_LETTER}|(?<=[-_/.$\u200b]){_LETTER}|/"
    rf"|(?<=[{_KATAKANA}])[{_KATAKANA}{_KANJI}]|(?<=[{_KANJI}])[{_KATAKANA}]"
)
#: Dictionaries often cut these into two, but to a reader each is one word.
_ONE_WORD = re.compile(rf"[{_KANJI}]{{1,3}}|[{_KATAKANA}]{{1,6}}")
_TWO_KANJI = re.compile(rf"(?![{CONJUNCTIONS}])[{_KANJI}]{{2}}")
_CODE_NAME = re.compile(r"[a-z][A-Z]|[A-Z]{2}|[A-Za-z][\d_]|\w\.\w")
_CAPITAL_BEFORE, _CAPITAL_AFTER = re.compile(r"[^.!?:] [A-Z][a-z]+ $"), re.compile(" [A-Z][a-z]")
#: Before and after a word that is part of a line of code.
_CODE_BEFORE = re.compile(r"""(?<=[=@\[])|(?<=\w\(["'])""")
_CODE_AFTER = re.compile(r"\((?!\))[^ ]|[\[=]| import\b")
#: The endings of a noun's plural or case, in the languages that have few of them.
_ENDINGS = ("", "s", "es", "e", "n", "en", "x")
_FEW_ENDINGS = "de", "en", "es", "fr", "nl", "pt"
#: Elsewhere, two forms of a word differ in length by no more than this.
_LONGEST_ENDING = 2


def stands_alone(text: str, start: int, end: int) -> bool:
    """Whether these words are no part of a longer term, or of a line of code."""
    is_joined = _JOINED.match(text, start) or _JOINED.match(text, end)
    is_in_code = _CODE_BEFORE.match(text, start) or _CODE_AFTER.match(text, end)
    return not (is_joined or is_in_code)


def is_cut_word(text: str, words: list[Span], word: Span) -> bool:
    """Whether it may be a second half: a word that the dictionary lacks falls into single kanji."""
    before = Span(word.start - 1, word.start)
    return before in words and bool(_TWO_KANJI.fullmatch(text, before.start, word.end))


def is_in_longer_name(text: str, start: int, end: int) -> bool:
    """As "Store" is in "the Mac App Store"."""
    has_neighbour = _CAPITAL_BEFORE.search(text, 0, start) or _CAPITAL_AFTER.match(text, end)
    return text[start].isupper() and bool(has_neighbour)


def is_code_name(word: str) -> bool:
    """Such as "AppArmor", "IPv6" or "os.path", which is no word of any language."""
    return bool(_CODE_NAME.search(word))


def is_everyday_word(phrase: str, words: int) -> bool:
    """One word that may have a second sense."""
    return (words == 1 or bool(_ONE_WORD.fullmatch(phrase))) and not is_code_name(phrase)


def is_inflection(word: str, other: str, language: str) -> bool:
    """For two words with one stem, which can also join such as "general" and "generate"."""
    shorter, longer = sorted((folded(word), folded(other)), key=len)
    if language in _FEW_ENDINGS and longer.isascii():
        return longer.removeprefix(shorter) in _ENDINGS or longer == f"{shorter[:-1]}ies"
    return len(longer) - len(shorter) <= _LONGEST_ENDING


def is_proper_name(phrase: str, text: str) -> bool:
    """Whether the text mostly gives it these capitals within sentences, outside longer names."""
    alone = rf"(?:^|\s)[^\sA-Z]*[^\s.!?:A-Z] ((?i:{re.escape(phrase)}))\b(?! [A-Z])"
    uses = re.findall(alone, text)
    return phrase != phrase.lower() and 2 * uses.count(phrase) > len(uses)
