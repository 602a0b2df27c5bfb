"""Filter or smooth blocks of series on the workers, and join what they find."""

from dataclasses import astuple, replace
from functools import partial
from itertools import accumulate, chain
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gicodegen.cluster.blocks import Block, split
from gicodegen.cluster.tasks import Workers
from gicodegen.runtime.algorithms.smoother import Request, estimate
from gicodegen.runtime.data.accepted import Other
from gicodegen.runtime.data.problem import Problem
from gicodegen.runtime.engine import Engine
from gicodegen.runtime.results.posterior import Convergence, Posterior, Run

if TYPE_CHECKING:
    from distributed import Client


class _Found(NamedTuple):
    """A block's result, less the engine and the data, which the client has."""

    fields: dict[str, Other]
    end: np.ndarray
    imprecise_rows: np.ndarray
    tallies: np.ndarray


def estimate_on(
    client: "Client", engine: Engine, problems: list[Problem], request: Request
) -> list[Posterior]:
    """A result for each problem, as `estimate_all` gives."""
    posed = [(p, None) if request.at is None else p.with_rows_at(request.at)[:2] for p in problems]
    request, tasks = replace(request, threads=request.threads or 1), split(problems)
    answers = Workers(client, engine).run(partial(_estimate_blocks, blocks, request) for blocks in tasks)

    parts: list[list[_Found]] = [[] for _ in problems]
    for block, found in zip(chain(*tasks), chain(*answers), strict=True):
        parts[block.source].append(found)
    return [_join(engine, request, p, rows, found) for (p, rows), found in zip(posed, parts, strict=True)]


def _estimate_blocks(blocks: list[Block], request: Request, engine: Engine) -> list[_Found]:
    found = []
    for block in blocks:
        result = estimate(engine, block.problem, replace(request, first_series=block.first_series))
        fields = {name: value for name, value in vars(result).items() if name not in ("times", "_run")}
        found.append(_Found(fields, result._run.end, result._run.imprecise_rows, result._run.tallies))
    return found


def _join(
    engine: Engine, request: Request, problem: Problem, chosen_rows: np.ndarray | None, parts: list[_Found]
) -> Posterior:
    blocks, ends, imprecise_rows, tallies = zip(*parts, strict=True)
    fields: dict[str, Other] = {
        name: np.concatenate([block[name] for block in blocks]) if isinstance(value, np.ndarray) else value
        for name, value in blocks[0].items()
    }
    firsts = accumulate(map(len, ends), initial=0)
    fields["failures"] = {
        first + series: failure
        for block, first in zip(blocks, firsts, strict=False)
        for series, failure in block["failures"].items()
    }
    if fields["convergence"]:
        columns = zip(*(astuple(block["convergence"]) for block in blocks), strict=True)
        fields["convergence"] = Convergence(*map(np.concatenate, columns))
    fields["times"] = problem.timeline and problem.timeline.stamps
    if problem.timeline and chosen_rows is not None:
        fields["times"] = fields["times"][:, chosen_rows]
    run = Run(
        engine,
        problem,
        request.smooth,
        np.concatenate(ends),
        np.concatenate(imprecise_rows),
        np.concatenate(tallies),
        request.gate,
        chosen_rows,
        recover=request.recover,
    )
    return Posterior(**fields, _run=run)
