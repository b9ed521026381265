"""What a view shows, stated once: the calls that give its numbers. Python and the downloads follow them."""

from collections.abc import Mapping, Sequence
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

import gelca_nb

from ...storage.recipe import Recipe, note_files
from ...storage.recipe_content import Content


def function_named(name: str) -> Any:
    """Return a public function, class or method, such as "footprints" or "InverseProblem.replace"."""
    return attrgetter(name)(gelca_nb)


class Call:
    """A call of a public function, to be made or to be written down. An argument may be another call.

    It costs nothing until one of those is asked for.
    """

    def __init__(self, name: str, /, **arguments: Any) -> None:
        self.name = name
        self.arguments = arguments

    def changed(self, **arguments: Any) -> "Call":
        """Return the same call with other values for some arguments."""
        return Call(self.name, **self.arguments | arguments)

    def run(self, **running: Any) -> Any:
        """Make a call that holds no other. `running` are options that change no result, such as `threads`."""
        return function_named(self.name)(**self.arguments, **running)

    def recipe_content(self) -> Content:
        """Return the recipe as plain data, with the state of each file that is given as a Path."""
        function = function_named(self.name)
        if "." in self.name:  # a view or a method, whose arguments are stated in full
            recipe = Recipe(self.name, function, **self.arguments)
        else:
            recipe = Recipe.of(function, **self.arguments)
        with recipe.noting_files():
            for value in self.arguments.values():
                if isinstance(value, Path) and value.is_file():
                    note_files(value, [value])
        return recipe.content()


class Shown(NamedTuple):
    """The numbers on the screen."""

    calls: Mapping[str, Call]  # by the name that each result has in Python
    printing: Sequence[str]  # lines of Python that print the headline from those results
    needs: Sequence[str] = ()  # the names of uploaded files that the calls read
