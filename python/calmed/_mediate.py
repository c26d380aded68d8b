"""The two ways in: one fit, or a fit for each subgroup."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, Literal

from ._engine import Bar
from ._errors import DataError, warn
from ._fit import Fit
from ._groups import Groups
from ._result import Result
from ._roles import Mediators, Names, Roles, as_blocks, as_names
from ._settings import Progress, Settings
from ._sources import open_source
from ._terms import Basis, check_basis


def mediate(
    data: Any,
    *,
    outcome: Hashable,
    treatment: Hashable,
    mediators: Mediators,
    covariates: Names | None = None,
    ordered: bool = False,
    population: Literal["all", "untreated", "treated"] = "all",
    basis: Basis = "auto",
    distance: Literal["entropy", "empirical_likelihood", "quadratic"] | float = "entropy",
    weights: Hashable | None = None,
    cluster: Hashable | None = None,
    variance: Literal["hc3", "hc0"] = "hc3",
    treated: Hashable | None = None,
    control: Hashable | None = None,
    missing: Literal["raise", "drop"] = "raise",
    level: float = 0.95,
    threads: int | None = None,
    progress: Progress = "auto",
) -> Result:
    """Split a treatment's effect into the part that runs through mediators and the rest.

    Each mean ``yab = E[Y(a, M(b))]`` is a weighted mean of the outcome in arm ``a``. The weights
    are the nearest to uniform that make the arm match a target on every term of the basis. Then
    ``total = y11 - y00``, ``nie = y11 - y10``, ``nde = y10 - y00``, ``pie = y01 - y00`` and
    ``tde = y11 - y01``.

    Parameters
    ----------
    data : frame, dict of arrays, path or dataset
        A pandas, Polars, Arrow or Dask frame; a dict of arrays; a Parquet file, folder or glob;
        or a pyarrow dataset. Only the named columns are read, and none is changed.
    outcome : str
        A numeric or boolean column.
    treatment : str
        A column of 0/1, booleans, yes/no, true/false or treated/control. Other codings need
        `treated`.
    mediators : str, list of str or dict
        One column, several, or named blocks of columns.
    covariates : str or list of str, optional
        Confounders measured before treatment. Text and categorical columns become indicators.
    ordered : bool, default False
        Whether the mediators or blocks are in causal order. If so, path effects are added.
    population : {"all", "untreated", "treated"}, default "all"
        Whose effects are estimated.
    basis : {"auto", "linear"}, Polynomial or Terms, default "auto"
        The terms to balance. "auto" adds to the linear ones those that the data call for.
    distance : {"entropy", "empirical_likelihood", "quadratic"} or float, default "entropy"
        How nearness to uniform is measured. A number is a Cressie–Read parameter.
    weights : str, optional
        A column of sampling weights. Rows with zero weight are left out.
    cluster : str, optional
        A column of cluster labels, for cluster-robust intervals.
    variance : {"hc3", "hc0"}, default "hc3"
        "hc0" is the paper's sandwich. "hc3" corrects it for small samples.
    treated, control : optional
        The levels of the treatment to compare. Rows with any other level are left out.
    missing : {"raise", "drop"}, default "raise"
        What to do with rows that lack a value.
    level : float, default 0.95
        The confidence level.
    threads : int, optional
        How many cores to use. The default is all that this process may use.
    progress : "auto" or bool, default "auto"
        "auto" shows a bar on long work, in a terminal or notebook.

    Returns
    -------
    Result

    Raises
    ------
    DataError
        If the data or an argument cannot be used.
    InfeasibleError
        If the arms do not overlap, so that no weights exist.
    ConvergenceError
        If no weights were found, though some may exist.

    Examples
    --------
    >>> data, truth = calmed.simulate(5000, seed=1)
    >>> result = calmed.mediate(data, outcome="y", treatment="t", mediators="m", covariates=["x1", "x2"])
    >>> nie = result.effects.loc["nie"]
    >>> bool(nie.ci_low < truth["nie"] < nie.ci_high)
    True
    """
    blocks, names = as_blocks(mediators, ordered), as_names("covariates", covariates)
    roles = Roles(outcome, treatment, blocks, names, ordered, weights, cluster, treated, control, missing)
    settings = Settings(population, distance, variance, level, threads, progress)
    check_basis(basis)
    with Bar(progress, "Fitting") as bar:
        source = open_source(data, roles, settings.workers, bar.read)
        # A doubtful level may be why the fit fails, so these come first.
        for doubt in (doubts := tuple(source.survey.doubts(roles))):
            warn(doubt)
        result = Result(Fit.run(source, roles, settings, basis, bar))
    for caution in result.warnings[len(doubts) :]:
        warn(caution)
    return result


def mediate_by(
    data: Any,
    *,
    by: Names,
    outcome: Hashable,
    treatment: Hashable,
    mediators: Mediators,
    covariates: Names | None = None,
    ordered: bool = False,
    population: Literal["all", "untreated", "treated"] = "all",
    basis: Basis = "auto",
    distance: Literal["entropy", "empirical_likelihood", "quadratic"] | float = "entropy",
    weights: Hashable | None = None,
    cluster: Hashable | None = None,
    variance: Literal["hc3", "hc0"] = "hc3",
    treated: Hashable | None = None,
    control: Hashable | None = None,
    missing: Literal["raise", "drop"] = "raise",
    level: float = 0.95,
    threads: int | None = None,
    progress: Progress = "auto",
) -> Groups:
    """Calibrate within each subgroup, to see whether the effects differ.

    A group with no solution is warned of and listed in `Groups.failures`. The others stand.

    Parameters
    ----------
    data : frame, dict of arrays, path or dataset
        As for `mediate`, whose other arguments also apply.
    by : str or list of str
        Columns, fixed before treatment, whose values define the groups. With several, a group's
        key is a tuple.

    Returns
    -------
    Groups

    Examples
    --------
    >>> groups = calmed.mediate_by(data.assign(high=data.x2 > 0), by="high", **columns)
    >>> list(groups)
    [False, True]
    """
    blocks, names, keys = (
        as_blocks(mediators, ordered),
        as_names("covariates", covariates),
        as_names("by", by),
    )
    if not keys:
        raise DataError("by= is empty. Name the column whose values define the groups.")
    roles = Roles(
        outcome, treatment, blocks, names, ordered, weights, cluster, treated, control, missing, keys
    )
    settings = Settings(population, distance, variance, level, threads, progress)
    check_basis(basis)
    with Bar(progress, "Fitting", "groups") as bar:
        source = open_source(data, roles, settings.workers, bar.read)
        for doubt in source.survey.doubts(roles):
            warn(doubt)
        groups = Groups._from_outcomes(
            Fit.run_groups(source, roles, settings, basis, bar), source.survey.left_out
        )
    for caution in groups.warnings:
        warn(caution)
    return groups
