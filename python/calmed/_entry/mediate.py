"""One fit, or a fit for each subgroup."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable
from typing import Any, Literal

from .._engine.fit import Fit
from .._engine.subgroups import fit_groups
from .._errors import CalmedError, DataError
from .._results.groups import Groups
from .._results.result import Result
from .._spec.labels import in_order
from .._spec.measures import Dose, Ratio, Survival
from .._spec.roles import Mediators, Names, as_names
from .._spec.settings import Progress
from .._spec.terms import Basis
from .opening import Arguments, opened


def mediate(
    data: Any,
    *,
    outcome: Hashable | Ratio | Survival,
    treatment: Hashable | Dose,
    mediators: Mediators,
    covariates: Names | None = None,
    ordered: bool = False,
    population: Literal["all", "untreated", "treated", "overlap"] = "all",
    basis: Basis = "auto",
    balance: Literal["auto", "exact", "soft"] = "auto",
    distance: Literal["auto", "entropy", "empirical_likelihood", "quadratic"] | float = "auto",
    learner: Any = None,
    weights: Hashable | None = None,
    counts: Hashable | None = None,
    cluster: Names | None = None,
    strata: Hashable | None = None,
    within: Hashable | None = None,
    variance: Literal["auto", "adjusted", "hc3", "hc0"] = "auto",
    treated: Names | None = None,
    control: Names | None = None,
    missing: Literal["raise", "drop", "weight", "indicator"] = "raise",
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
    outcome : str, Ratio or Survival
        A column of numbers, booleans or yes/no; one sum over another; or a censored time.
    treatment : str or Dose
        A column of 0/1, booleans, or words such as yes/no and treatment/control; or a numeric
        dose. Other codings need `treated`.
    mediators : str, list of str or dict
        One column, several, or named blocks of columns.
    covariates : str or list of str, optional
        Confounders measured before treatment. Text and categorical columns become indicators.
    ordered : bool, default False
        Whether the mediators or blocks are in causal order. If so, path effects are added.
    population : {"all", "untreated", "treated", "overlap"}, default "all"
        Whose effects are estimated. "overlap" is those who could have been in either arm, judged by their
        covariates. The others count in ``n_dropped``.
    basis : {"auto", "linear"}, Polynomial or Terms, default "auto"
        The terms to balance. "auto" adds to the linear ones those that the data call for.
    balance : {"auto", "exact", "soft"}, default "auto"
        "soft" lets terms balance only nearly, where exact weights do not exist or are much more
        variable. "exact" forbids that. "auto" allows it with the automatic basis.
    distance : {"auto", "entropy", "empirical_likelihood", "quadratic"} or float, default "auto"
        How nearness to uniform is measured. A number is a Cressie–Read parameter. "auto" is
        entropy, or quadratic where soft entropy weights would rest on few rows.
    learner : scikit-learn regressor, optional
        Makes the learned columns in the place of calmed's trees, for rows in memory. It is cloned and
        fitted on five folds that keep each cluster whole, with any sampling weights if it takes them.
    weights : str, optional
        A column of sampling weights. Rows with zero weight are left out.
    counts : str, optional
        A column that says how many people each row stands for.
    cluster : str or list of str, optional
        The column, or the columns together, that name each row's cluster.
    strata : str, optional
        A column of survey strata. Cluster labels are read within their stratum.
    within : str, optional
        A column that names each row's person or unit, to compare each unit with itself. That removes
        all that is fixed about a unit, and assumes that a treatment does not carry over to its other
        rows. Units whose treatment never changes are left out. It is also the cluster, unless
        `cluster` names a coarser one.
    variance : {"auto", "adjusted", "hc3", "hc0"}, default "auto"
        "hc0" is the paper's sandwich, and "hc3" corrects it for leverage. "adjusted" corrects it
        for the leverage of rows or clusters, and uses Student's t. "auto" is "adjusted" with the
        automatic basis or soft balance, and "hc3" otherwise.
    treated, control : level or list of levels, optional
        The levels of the treatment to compare. Rows with any other level are left out.
    missing : {"raise", "drop", "weight", "indicator"}, default "raise"
        What to do with rows that lack a value. With "weight", rows that lack the outcome or
        mediators count in the population, and the others stand for them. With "indicator", a gap in a
        covariate is a state of its own, such as a new user's past. For other gaps, see `impute`.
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
    arguments = Arguments.among(locals())
    roles = arguments.roles()
    with opened(data, roles, arguments) as (source, roles, estimator, bar, warned):
        result = Result(estimator.fit(source, roles, bar))
    return result._warned(warned)


def mediate_by(
    data: Any,
    *,
    by: Names,
    outcome: Hashable | Ratio | Survival,
    treatment: Hashable | Dose,
    mediators: Mediators,
    covariates: Names | None = None,
    ordered: bool = False,
    population: Literal["all", "untreated", "treated", "overlap"] = "all",
    basis: Basis = "auto",
    balance: Literal["auto", "exact", "soft"] = "auto",
    distance: Literal["auto", "entropy", "empirical_likelihood", "quadratic"] | float = "auto",
    learner: Any = None,
    weights: Hashable | None = None,
    counts: Hashable | None = None,
    cluster: Names | None = None,
    strata: Hashable | None = None,
    within: Hashable | None = None,
    variance: Literal["auto", "adjusted", "hc3", "hc0"] = "auto",
    treated: Names | None = None,
    control: Names | None = None,
    missing: Literal["raise", "drop", "weight", "indicator"] = "raise",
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
    if not (keys := as_names("by", by)):
        raise DataError("by= is empty. Name the column whose values define the groups.")
    arguments = Arguments.among(locals())
    roles = arguments.roles(by=keys)
    with opened(data, roles, arguments, "groups") as (
        source,
        roles,
        estimator,
        bar,
        warned,
    ):
        groups = _collected(fit_groups(estimator, source, roles, bar), source.profile.left_out)
    return groups._warned(warned)


def _collected(fits: Iterable[tuple[Hashable, Fit | CalmedError]], left_out: Counter[str]) -> Groups:
    """Look over each group's fit as it comes, while the core works on the next."""
    results = {}
    failures = {}
    for key, fit in fits:
        if isinstance(fit, CalmedError):
            failures[key] = fit
        else:
            results[key] = Result(fit)._with_checks()
            left_out = left_out + fit.profile.left_out
    keys = in_order([*results, *failures])
    return Groups(
        {key: results[key] for key in keys if key in results},
        {key: failures[key] for key in keys if key in failures},
        left_out,
        _order=keys,
    )
