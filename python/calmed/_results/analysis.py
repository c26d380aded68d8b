"""What follows from the means and their covariance, whether of one fit or of pooled ones."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from .._data.input.doubts import doubts
from .._engine.fit import Fit
from .._engine.interventional import shares
from .._engine.through import effects_through
from .._errors import Check
from .._inference.cautions import cautions
from .._inference.fieller import fieller_table
from .._inference.legs import joint_table, legs_table, warned_of_gaps
from .._output import plots
from .._output.contents import contents
from .._output.plain import plain
from .._spec.captions import Labels
from .._spec.roles import Names, as_names
from .groups import Groups
from .moderation import Moderation
from .sensitivity import Sensitivity
from .single import Single

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Analysis(Single):
    """One fit, or the fits of several imputations."""

    @classmethod
    @abstractmethod
    def _of(cls, fits: Sequence[Fit]) -> Self: ...

    def _further(self, fits: Sequence[Fit]) -> Self:
        """Give the answer to a further question. The doubts about the columns have been raised already."""
        return self._of(fits)._warned({check.code for check in doubts(fits[0].profile, fits[0].roles)})

    @cached_property
    def _checks(self) -> tuple[Check, ...]:
        return cautions(self._study)

    @property
    def vcov(self) -> pd.DataFrame:
        """The covariance of `means`."""
        return self._study.covariance_table()

    @property
    def n(self) -> int:
        """The number of rows used, or the sum of their counts."""
        return self._study.fit.profile.n

    def fieller(self) -> pd.DataFrame:
        """Give Fieller's confidence set for the proportion mediated, beside the delta method's.

        It holds every ``p`` for which ``nie - p * total`` cannot be told from zero. That is a
        bounded interval only if the total effect can be told from zero.

        Returns
        -------
        pandas.DataFrame
            Rows ``delta`` and ``fieller``; columns ``estimate``, ``ci_low``, ``ci_high`` and
            ``bounded``. An unbounded set runs from -inf to inf, less any values between
            ``gap_low`` and ``gap_high``. These two are NaN if there is no gap.

        Examples
        --------
        >>> bool(result.fieller().bounded["fieller"])
        True
        """
        return fieller_table(self._study)

    def paths(self) -> pd.DataFrame:
        """Give the two legs of the path through each mediator.

        ``a`` is the treatment's effect on the mediator. It has the fit's own weights, unless the basis
        is automatic and the mediators call for other terms. ``b`` is the mediator's slope in the
        outcome's least-squares fit on the arm, the covariates' basis and the mediators. ``a * b`` is
        the indirect effect only when all is linear, with no interaction.

        Returns
        -------
        pandas.DataFrame
            Indexed by mediator and leg, with the columns of `effects`. A category has a path for each
            level: ``a`` is the change in its chance, and ``b`` compares it with the category's own first
            level, whose ``b`` is 0.

        Examples
        --------
        >>> list(result.paths().index)
        [('m', 'a'), ('m', 'b')]
        """
        return warned_of_gaps(legs_table(self._study))

    def joint_test(self) -> pd.DataFrame:
        """Test that neither leg of each mediator's path is zero.

        The p-value is the larger of those of its two `paths`. In a small study it has more power than the
        test of ``nie``, but it gives no size, and it misses mediation that only an interaction carries.

        Returns
        -------
        pandas.DataFrame
            Indexed by mediator, with ``p_value_a``, ``p_value_b`` and ``p_value``. A category's leg has
            the p-value of its clearest level, times the number that were tested.

        Examples
        --------
        >>> bool(result.joint_test().p_value["m"] < 0.001)
        True
        """
        return joint_table(self._study, self.paths())

    def moderation(self, covariate: Hashable) -> Moderation:
        """Ask how each effect changes with a numeric covariate.

        The basis gains the covariate's square, and its products with the mediators and any dose.
        For a category, use `mediate_by`.

        Parameters
        ----------
        covariate : str
            One of the fit's covariates.

        Returns
        -------
        Moderation

        Examples
        --------
        >>> bool(result.moderation("x1").slopes.p_value["nie"] > 0.001)
        True
        """
        return Moderation._of(self._study, covariate)

    def through(self, mediators: Names) -> Self:
        """Give the effect through some of an ordered fit's mediators, such as the waves of one.

        ``nie`` then holds every path whose first step from the treatment is to one of them, wherever it
        goes next. The other mediators are left to the treatment, so they may be confounders between waves.

        Parameters
        ----------
        mediators : str or list of str
            Mediators or named blocks.

        Returns
        -------
        Result or Pooled

        Examples
        --------
        >>> two, _ = calmed.simulate(2000, design="ordered", seed=0)
        >>> ordered = calmed.mediate(two, **columns | {"mediators": ["m1", "m2"]}, ordered=True)
        >>> bool(ordered.through("m2").effects.ci_low["nie"] > 0)
        True
        """
        names = as_names("mediators", mediators)
        return self._further([effects_through(fit, names) for fit in self._study.fits])

    def interventional(self) -> Groups:
        """Give each mediator's own share of the effect, with no order to assume.

        ``yab`` is then the mean under treatment ``a``, if that mediator were drawn at random from its
        distribution under ``b`` among people with like covariates. The others are left to the treatment,
        so they may confound it. The effects keep their names, but are randomised analogues and not
        natural effects. When all is linear, each ``nie`` is the product of that mediator's `paths`.

        Returns
        -------
        Groups
            A result for each mediator or named block. ``difference`` compares two, and the summary
            shows what they leave of the joint ``nie``.

        Examples
        --------
        >>> two, _ = calmed.simulate(2000, design="ordered", seed=0)
        >>> list(calmed.mediate(two, **columns | {"mediators": ["m1", "m2"]}).interventional())
        ['m1', 'm2']
        """
        each, remainders = zip(*map(shares, self._study.fits), strict=True)
        left_out = self._study.fit.profile.left_out
        return Groups._of(each, self._of, left_out, "mediators", remainders)._warned()

    def sensitivity(self) -> Sensitivity:
        """Ask how far a hidden confounder of mediator and outcome could move the effects.

        Returns
        -------
        Sensitivity

        Examples
        --------
        >>> bool(0 < result.sensitivity().robustness_value["nie"] < 1)
        True
        """
        return Sensitivity._measure(self._study)

    def plot(self, ax: Axes | None = None, *, labels: Labels = None) -> Axes:
        """Plot the effects with their intervals.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.
        labels : dict, optional
            Text for any columns, arms or effects, such as ``{"m": "Mood"}``.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ax = result.plot()
        """
        fit = self._study.fit
        return plots.effects(self.effects, fit.words.labelled(labels), fit.settings.level, ax)

    def _contents(self) -> dict[str, object]:
        return contents(self._study) | self._plain_checks()

    def to_dict(self) -> dict[str, Any]:
        """Give the settings, tables and warnings as plain values. NaN becomes None.

        Returns
        -------
        dict
            Each table is a dict of rows.

        Examples
        --------
        >>> import json
        >>> json.loads(json.dumps(result.to_dict()))["n"]
        2000
        """
        return {name: plain(value) for name, value in self._contents().items()}
