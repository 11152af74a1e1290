"""What holds for every command: how its options are read and shown, and how a pipe ends it."""

import os
from copy import copy
from pathlib import Path
from typing import Any, NamedTuple

from typer import Exit
from typer.core import TyperCommand, TyperGroup

import pr_models as pr
from pr_models.errors import InputError, notices

#: The status that a shell reports for a program whose reader has gone: 128 + SIGPIPE.
CLOSED_PIPE = 141
#: The options with this placeholder take any number of words.
PAGES = "PAGE…"
_BOOST = "--boost"


class Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _with_bare_flags(super().get_params(ctx))


class Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _with_bare_flags(super().get_params(ctx))

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Refuse two values for an option that takes one, of which Typer would keep the last."""
        rest = super().parse_args(ctx, list(args))
        single = [option for option in self.params if takes_value(option) and not option.multiple]
        parser = self.make_parser(ctx)
        for option in single:
            collecting = copy(option)
            collecting.multiple = True
            collecting.add_to_parser(parser, ctx)
        given = parser.parse_args(list(args))[0]
        for option in single:
            texts = given.get(option.name, [])
            meanings = {option.process_value(ctx, text): text for text in dict.fromkeys(texts)}
            if len(meanings) > 1:
                values = " and ".join(f'"{text}"' for text in meanings.values())
                raise InputError(
                    f"{option.opts[0]} takes one value, but has {values}: give it once."
                )
        return rest

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise Exit(CLOSED_PIPE) from None  # Typer's own status, 1, means a failed check here


def takes_value(parameter: Any) -> bool:
    return parameter.param_type_name == "option" and not parameter.is_flag


def _with_bare_flags(parameters: list[Any]) -> list[Any]:
    """The help would show a flag as if it took the value `<bool>`."""
    for parameter in parameters:
        if parameter.param_type_name == "option" and parameter.is_flag:
            parameter.metavar = ""
    return parameters


class _Argument(NamedTuple):
    """A word that is neither an option nor its first value."""

    text: str
    option: str | None  # the last one before it
    list_option: str | None  # the last one before it that takes pages


class WithPageLists(Command):
    """In `--exclude a b`, a word belongs to the option before it. It gets its own copy of that."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        options, words = self._split(args)
        wanted = sum(parameter.param_type_name == "argument" for parameter in self.params)
        places = _places_of_arguments(words, wanted)
        arguments = [words[place].text for place in places]
        pages = [word for place, word in enumerate(words) if place not in places]
        attached = [f"{self._owner(word)}={word.text}" for word in pages]
        ending = ["--", *arguments] if any(text.startswith("-") for text in arguments) else []
        leading = [] if ending else arguments
        # An option that lacks its value comes last, where the parser names it.
        lacking = [options.pop()] if options and self._takes_value(options[-1]) else []
        return super().parse_args(ctx, [*leading, *options, *attached, *lacking, *ending])

    def _split(self, args: list[str]) -> tuple[list[str], list[_Argument]]:
        """The options, each joined to its first value, and the other words."""
        lists = [p.opts[0] for p in self.params if getattr(p, "metavar", None) == PAGES]
        options, words = list[str](), list[_Argument]()
        option = list_option = None
        rest = iter(args)
        for text in rest:
            if text == "--":
                words += [_Argument(text, option, list_option) for text in rest]
            elif text.startswith("-") and text != "-":
                option = text.partition("=")[0]
                list_option = option if option in lists else list_option
                value = next(rest, None) if self._takes_value(text) else None
                options.append(text if value is None else f"{text}={value}")
            else:
                words.append(_Argument(text, option, list_option))
        return options, words

    def _takes_value(self, text: str) -> bool:
        return any(text in p.opts and takes_value(p) for p in self.params)

    def _owner(self, word: _Argument) -> str:
        if word.option is not None and word.option == word.list_option:
            return word.option
        place = f"follows {word.option}, which takes no page" if word.option else "has no option"
        if word.list_option not in (None, _BOOST):
            raise InputError(
                f'"{word.text}" {place}. Put it right after {word.list_option} or {_BOOST}, '
                "whichever it belongs to."
            )
        notices.warning(f'"{word.text}" {place}, so it is taken as a page for {_BOOST}.')
        return _BOOST


def _places_of_arguments(words: list[_Argument], wanted: int) -> list[int]:
    """The files that the command works on may follow a list of pages, as in `--boost a site`."""
    likely = [place for place, word in enumerate(words) if _may_be_a_file(word)]
    others = [place for place in reversed(range(len(words))) if place not in likely]
    return sorted([*likely, *others][:wanted])


def _may_be_a_file(word: _Argument) -> bool:
    if word.list_option is None:
        return True
    is_page = Path(word.text).suffix.lower() in (".html", ".htm", ".xhtml")
    return not is_page and (os.path.exists(word.text) or word.text in pr.instances.names())
