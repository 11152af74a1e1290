"""What holds for every command: how its options are read and shown, and how a pipe ends it."""

from __future__ import annotations

from copy import copy
from typing import Any

from typer import Exit
from typer.core import TyperCommand, TyperGroup

from pr_models.errors import InputError

#: The status that a shell reports for a program whose reader has gone: 128 + SIGPIPE.
CLOSED_PIPE = 141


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
