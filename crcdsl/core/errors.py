"""The errors that crcdsl raises for a fault in its input, and its warning category."""

from collections.abc import Iterator
from contextlib import contextmanager


class CrcdslError(Exception):
    """Root of all crcdsl errors: a problem, and a hint on how to mend it."""

    exit_status = 2

    def __init__(self, problem: str, hint: str = "") -> None:
        super().__init__(problem, hint)
        self.problem = problem
        self.hint = hint
        self.record_ids: dict[str | None, list[str]] = {}
        """By source, some of the records at fault, if a database is to be told of them."""

    def __str__(self) -> str:
        return f"{self.problem}\n{self.hint}".rstrip()

    def add_context(self, where: str) -> None:
        """Say which part of a larger input the problem belongs to."""
        self.problem = f"{where}: {self.problem}"
        self.args = (self.problem, self.hint)


class InputError(CrcdslError, ValueError):
    """Data or an argument cannot be used as given."""


class FormulaError(CrcdslError, ValueError):
    """A model or a link rule is not valid."""


class StudyError(CrcdslError, ValueError):
    """A study file is not valid."""


class GateError(CrcdslError):
    """A check of the gate failed. `checks` holds every check that ran, as in results.json."""

    exit_status = 3

    def __init__(
        self, problem: str, hint: str = "", checks: list[dict[str, object]] | None = None
    ) -> None:
        super().__init__(problem, hint)
        self.checks = checks or []


class NoEstimateError(CrcdslError):
    """The data do not determine a finite estimate under the model."""

    exit_status = 4


class CrcdslWarning(UserWarning):
    """A result exists, but should be read with care."""


class Faults:
    """Gathers faults in the input, so that one error can report them all."""

    def __init__(self) -> None:
        self._found: list[InputError] = []

    @contextmanager
    def noted(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self._found.append(error)

    def raise_any(self) -> None:
        if len(self._found) == 1:
            raise self._found[0]
        if self._found:
            problems = dict.fromkeys(error.problem for error in self._found)
            hints = dict.fromkeys(line for error in self._found for line in error.hint.splitlines())
            every = InputError("\n".join(problems), "\n".join(hints))
            for source, ids in (each for x in self._found for each in x.record_ids.items()):
                every.record_ids[source] = list(
                    dict.fromkeys(every.record_ids.get(source, []) + ids)
                )
            raise every


@contextmanager
def within(where: str, source: str | None = None) -> Iterator[None]:
    """Name the part of a larger input that an error belongs to."""
    try:
        yield
    except CrcdslError as error:
        error.add_context(where)
        error.record_ids = {own or source: ids for own, ids in error.record_ids.items()}
        raise
