"""Every clip through every method."""

import functools
import itertools
import logging
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, field

from edgevitals.caching import code_fingerprint
from edgevitals.evaluation.cache import Cache
from edgevitals.evaluation.layouts import DataSet
from edgevitals.evaluation.layouts.base import Clip
from edgevitals.evaluation.measuring import Result, measure
from edgevitals.pipeline import Settings
from edgevitals.workers import Job, Outcome, Outcomes

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class MethodRun:
    method: str
    scored: list[tuple[Clip, Result]] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)  # why, by the clip's name


def run_all(
    data: DataSet,
    methods: Sequence[Settings],
    execute: Callable[[Sequence[Job[list[Outcome[Result]]]]], Outcomes[list[Outcome[Result]]]],
    resume: bool,
    on_progress: Callable[[int, int], object],
) -> list[MethodRun]:
    """``on_progress`` gets how many are done, and of how many: first, those of an earlier run."""
    cache = Cache()
    tasks = [(clip, each, cache.version(clip, each)) for clip in data.clips for each in methods]
    outcomes: dict[int, Outcome[Result]] = {}
    if resume:
        outcomes = {i: kept for i, task in enumerate(tasks) if (kept := cache.load(*task))}
    on_progress(len(outcomes), len(tasks))
    waiting = (i for i in range(len(tasks)) if i not in outcomes)
    left = [list(each) for _, each in itertools.groupby(waiting, lambda i: i // len(methods))]
    jobs = [
        functools.partial(
            measure, tasks[group[0]][0], [tasks[i][1] for i in group], code_fingerprint()
        )
        for group in left
    ]
    if jobs:
        with closing(execute(jobs)) as finished:
            for place, whole in finished:
                parts = whole.value or [Outcome(error=whole.error)] * len(left[place])
                for i, outcome in zip(left[place], parts, strict=True):
                    outcomes[i] = outcome
                    cache.store(*tasks[i], outcome)
                on_progress(len(outcomes), len(tasks))

    runs = {s.method: MethodRun(s.method, failures=dict(data.failures)) for s in methods}
    warnings: dict[str, None] = {}
    for i, (clip, settings, _) in enumerate(tasks):
        outcome, run = outcomes[i], runs[settings.method]
        warnings |= dict.fromkeys(outcome.warnings)
        if outcome.value is None:
            run.failures[clip.name] = str(outcome.error)
        else:
            run.scored.append((clip, outcome.value))
    for warning in warnings:
        logger.warning("%s", warning)
    return list(runs.values())
