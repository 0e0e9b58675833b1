"""Every public name has a docstring in numpydoc's form. The doctests run their examples."""

import dataclasses
import inspect

import pytest
from numpydoc.docscrape import NumpyDocString
from numpydoc.validate import validate
from public_names import public_names

from exactsar.base.docstrings import documented, documented_with

NAMES = dict(public_names())
# A docstring, with known sections in their order and a summary.
FORM = {"GL06", "GL07", "GL08", "SS01"}
# Each argument, in order, with its type and meaning.
ARGUMENTS = {"PR01", "PR02", "PR03", "PR04", "PR07", "PR10"}
# What comes back, and an example.
USE = {"RT01", "RT03", "EX01"}


def is_returned(value):
    """A dataclass is something that a call returns. Users never construct one."""
    return inspect.isclass(value) and "__dataclass_fields__" in vars(value)


def checks_for(value):
    if not callable(value) or (inspect.isclass(value) and issubclass(value, BaseException)):
        return FORM
    return FORM | USE if is_returned(value) else FORM | USE | ARGUMENTS


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_the_docstring_is_complete(name):
    value = NAMES[name]
    if inspect.ismodule(value):
        # The validator stumbles on a module that defines nothing itself.
        assert NumpyDocString(value.__doc__)["Summary"][0]
        return
    errors = validate(name)["errors"]
    assert [message for code, message in errors if code in checks_for(value)] == []


@pytest.mark.parametrize("name", [name for name, value in NAMES.items() if is_returned(value)])
def test_a_result_describes_its_attributes_and_not_its_constructor(name):
    kind = NAMES[name]
    sections = NumpyDocString(inspect.getdoc(kind))
    entries = sections["Attributes"]
    listed = {each for entry in entries for each in entry.name.split(", ")}
    fields = {field.name for field in dataclasses.fields(kind) if field.name[0] != "_"}
    assert entries and all(entry.type and entry.desc for entry in entries)
    assert not sections["Parameters"]
    assert listed <= fields | set(dir(kind))
    # A frozen one is a record, and all its fields are for users. A law holds its workings too.
    if kind.__dataclass_params__.frozen:
        assert fields <= listed


def test_a_bare_name_takes_the_shared_description_and_an_own_one_stays():
    @documented
    def first(level, seed):
        """Do it.

        Parameters
        ----------
        level
        seed : str
            Of its own.
        """

    @documented_with(first.__doc__)
    class Second:
        @classmethod
        def of(cls, seed):
            """Do it again.

            Parameters
            ----------
            seed
            """

    level, seed = NumpyDocString(first.__doc__)["Parameters"]
    assert (level.type, level.desc) == ("float", ["The confidence level, between 0 and 1."])
    assert seed == ("seed", "str", ["Of its own."])
    assert NumpyDocString(Second.of.__doc__)["Parameters"] == [seed]
