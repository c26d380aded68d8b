"""Fits the natural effects in each subgroup."""

from __future__ import annotations

from collections import deque
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

from .._core import FitQueue
from .._data.input.part import Subset
from .._data.sources import Source
from .._errors import CalmedError
from .._spec.roles import Roles
from .._spec.trimming import Trimming
from .estimate import Estimator, Request, question_for
from .fit import Fit, Solution
from .progress import ProgressBar
from .session import wording_refusals

_BATCH = 32
"""Python takes each step for this many groups a thread at once, while its code is in the cache. Tuned on
groups of 200 rows."""

_Found: TypeAlias = tuple[Solution, Trimming | None] | CalmedError


class _Started(NamedTuple):
    source: Source
    request: Request


@dataclass(frozen=True)
class _InGroup:
    estimator: Estimator
    roles: Roles

    def _with_threads(self, threads: int) -> Estimator:
        return replace(self.estimator, settings=replace(self.estimator.settings, threads=threads))

    def alone(self, source: Source, threads: int) -> _Found:
        try:
            fit = self._with_threads(threads).fit(source, self.roles, ProgressBar(False, ""))
        except CalmedError as error:
            return error._copied()
        return fit.solution, fit.profile.trimming

    def side_by_side(self, sources: Iterable[Source], threads: int) -> Iterator[_Found]:
        """Only this thread runs Python. Several would spend their time handing each other the GIL."""
        estimator = self._with_threads(1)
        batch = _BATCH * threads
        queue = FitQueue(threads)
        waiting = deque[_Started | CalmedError]()
        try:
            for source in sources:
                waiting.append(self._start(estimator, source, queue))
                if len(waiting) == 2 * batch:
                    yield from [self._finish(waiting.popleft(), queue) for _ in range(batch)]
            yield from (self._finish(started, queue) for started in waiting)
        finally:
            queue.clear()

    def _start(self, estimator: Estimator, source: Source, queue: FitQueue) -> _Started | CalmedError:
        bar = ProgressBar(False, "")
        try:
            source = estimator.population(source, self.roles, bar)
            question = question_for(source, self.roles, estimator.settings)
            request = estimator.request(source, self.roles, [question])
            with wording_refusals():
                queue.put(source.rows(1, bar.read), *request.written(source))
        except CalmedError as error:
            return error._copied()
        return _Started(source, request)

    def _finish(self, started: _Started | CalmedError, queue: FitQueue) -> _Found:
        if isinstance(started, CalmedError):
            return started
        try:
            with wording_refusals():
                (solution,) = started.request.read(queue.take())
            self.estimator.judged(started.source, self.roles, solution)
        except CalmedError as error:
            return error._copied()
        return solution, started.source.profile.trimming


def fit_groups(
    estimator: Estimator, source: Source, roles: Roles, bar: ProgressBar
) -> Iterator[tuple[Hashable, Fit | CalmedError]]:
    """Estimate the natural effects in each subgroup, or say why they cannot be."""
    bar.total = len(source.profile.groups)
    settings = estimator.settings
    workers = settings.workers
    answers = source.map_groups(_InGroup(estimator, roles), workers, bar.read)
    for done, (key, rows, answer) in enumerate(answers, 1):
        bar.show(done)
        if isinstance(answer, CalmedError):
            yield key, answer
            continue
        solution, trimming = answer
        kept = rows if trimming is None else rows.narrowed(Subset(trimming=trimming), workers, bar.read)
        yield key, Fit(kept, roles, settings, estimator.choice, solution, key)
