"""The paragraphs of methods, as an author could paste them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from ..._core import VERSION
from ..._engine.descriptions import Descriptions
from ..._engine.fit import Fit
from ..._errors import counted, listed
from ..._inference.draws import Draws
from ..._inference.study import Study
from .. import facts

REFERENCE = (
    "Chan, K. C. G., Imai, K., Yam, S. C. P. and Zhang, Z. (2016). Efficient nonparametric estimation of "
    "causal mediation effects. arXiv:1601.03501."
)
LEFT_TO_THE_AUTHOR = (
    "The AGReMA guideline also asks for what the data cannot tell: the reason to expect this mechanism, any "
    "registration, the design and its participants, the reason for the sample size, and how and when each "
    "column was measured."
)
_EFFECTS = {
    "natural": "the natural direct and indirect effects",
    "controlled": "the controlled direct effect",
    "interventional": "the interventional direct and indirect effects",
    "through": "path-specific effects",
}
_BASES = {
    "automatic": "The terms to balance were chosen from the data: every linear term, and any transforms, "
    "products and out-of-fold predictions that the data called for.",
    "linear": "The weights balanced the linear terms.",
    "named terms": "The weights balanced the linear terms, and others that were named beforehand.",
}


def _question(words: Descriptions, facts_of_call: dict[str, str]) -> str:
    covariates = facts_of_call["Covariates"]
    held = f", with {words.holding}" if words.holding else ""
    return (
        f"We estimated {_EFFECTS[words.question.kind]} of {words.label(words.roles.treatment)} on "
        f"{facts_of_call['Outcome']}, with {facts_of_call['Mediators']} as "
        f"{'mediators' if words.roles.mediators[1:] else 'the mediator'}{held}. We used calibration "
        f"weighting (Chan, Imai, Yam and Zhang, 2016) in calmed {VERSION}, which specifies no model of the "
        "outcome, the mediators or the treatment, and lets the treatment interact with the mediators. "
        + ("There were no covariates." if covariates == "none" else f"The covariates were {covariates}.")
    )


def _weights(fits: Sequence[Fit]) -> Iterator[str]:
    fit = fits[0]
    kind = facts.choice(fit)
    yield _BASES.get(kind, f"The weights balanced a polynomial of {kind}.")
    if fit.roles.learner is not None:
        yield f"They also balanced out-of-fold predictions by {fit.roles.learner}."
    if any(one.is_soft for one in fits):
        yield "The balance was approximate, and the intervals allow for the gaps that it left."
    if any(one.findings.corrections for one in fits):
        yield "The weights have a second-order correction for the bias that learning leaves."


def _gaps(study: Study) -> Iterator[str]:
    fit = study.fit
    if study.fits[1:]:
        yield f"The fits to {len(study.fits):,} imputed data sets were pooled by Rubin's rules."
    if fit.profile.present(0) < fit.profile.n or fit.question.gaps:
        yield "People with no outcome or mediator stayed in the population, through others like them."
    if fit.roles.missing == "drop":
        yield "Rows with a missing value were left out."
    if fit.roles.indicators:
        yield "A gap in a covariate was taken for a state of its own."


def _intervals(study: Study, words: Descriptions) -> str:
    fit = study.fit
    roles = fit.roles
    source = f"a sandwich variance ({fit.solution.variance})"
    if isinstance(study, Draws):
        asked = study.replicates
        options = f"{asked.law}, {study.interval}, seed {asked.seed}"
        source = f"{counted(asked.count, 'replicate')} of a bootstrap ({options})"
    clusters = listed(map(words.label, roles.cluster), quote=False)
    design = f", with clusters of {clusters}" if roles.cluster else ""
    design += "" if roles.strata is None else f", within strata of {words.label(roles.strata)}"
    return f"The {100 * fit.settings.level:g}% intervals come from {source}{design}."


def methods(study: Study, words: Descriptions, facts_of_call: dict[str, str]) -> list[str]:
    """Say what was estimated and how, and then what makes it causal."""
    sentences = [
        _question(words, facts_of_call),
        *_weights(study.fits),
        *_gaps(study),
        _intervals(study, words),
    ]
    overlap = "Every kind of person must also have a chance of each treatment and of the mediators' values."
    interference = "One person's treatment must not affect another's outcome."
    return [" ".join(sentences), f"{facts.assumptions(study.fit, words)} {overlap} {interference}"]
