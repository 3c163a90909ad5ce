"""The methods paragraph: what was done to these data, as a paper would say it."""

from __future__ import annotations

from collections.abc import Iterable

from covary._ancova.design import Design
from covary._ancova.formula import label
from covary._ancova.grid import METHODS
from covary._ancova.results import MOST_SEPARATE, Results
from covary._ancova.strata import Stratum
from covary._errors import counted
from covary._output import prose
from covary._output.summary import MOST_ROWS

_MOST_NAMED = 30
_ERRORS = {
    "residual": "the residual degrees of freedom",
    "kenward-roger": "corrected standard errors and degrees of freedom (Kenward and Roger, 1997)",
    "robust": "robust (CR2) standard errors and degrees of freedom (Bell and McCaffrey, 2002)",
    "satterthwaite": "approximate degrees of freedom (Satterthwaite, 1946)",
}
_ADJUSTMENTS = {
    "tukey": "Tukey's adjustment for their number (Kramer, 1956)",
    "holm": "Holm's adjustment of the p-values (Holm, 1979) and Bonferroni's of the intervals",
    "dunnett": "Dunnett's adjustment for their number (Dunnett, 1955)",
    "none": "no adjustment for their number",
}


def methods(results: Results) -> str:
    """Describe the data, the model, its fitting, the means, the tests and the comparisons."""
    fit, design, treatments = results.fit, results.design, results.design.treatments
    sizes = _list(f"{name} ({len(levels):,} levels)" for name, levels in treatments.levels.items())
    factors = f"factor, {sizes}, had fixed effects"
    if len(treatments.levels) > 1:
        factors = f"factors were {sizes}, in the fixed terms {_list(map(label, treatments.terms))}"
    text = [
        f"The response, {design.response.name}, was analysed by analysis of "
        f"{'co' * bool(design.covariates)}variance, with {counted(fit.nobs, 'observation')}.",
        prose.left_out(fit.left_out),
        f"The treatment {factors}.",
        *_blocks(design),
        *_covariates(design),
    ]
    if results.inference.model.solution.residual_df is not None:
        text.append("The model was fitted by least squares.")
    elif fit.method == "ML":
        text.append("The model was fitted by maximum likelihood.")
    else:
        stages = ", first for the covariates and then for the response given them"
        text.append(
            "The model was fitted by restricted maximum likelihood (Patterson and Thompson, 1971)"
            f"{stages * bool(design.modelled)}."
        )
    return " ".join([*text, *_inference(results), *_checks(results)])


def _list(items: Iterable[object]) -> str:
    return prose.joined(items, _MOST_NAMED)


def _blocks(design: Design) -> list[str]:
    def named(strata: Iterable[Stratum]) -> str:
        ordered = sorted(strata, key=lambda stratum: stratum.factor.size)
        return _list(f"{stratum.name} ({stratum.factor.size:,} levels)" for stratum in ordered)

    kinds = {"fixed": design.fixed_terms, "random": design.random_terms}
    return [f"There were {kind} effects for {named(x)}." for kind, x in kinds.items() if x]


def _covariates(design: Design) -> list[str]:
    trial, spec = design.trial, design.spec
    if not (names := trial.sources):
        return []
    text = f"The {'covariates were' if names[1:] else 'covariate was'} {_list(names)}"
    if design.modelled:
        text += ", modelled jointly with the response (Booth et al., 2009)"
        if design.affected:
            own = _list(dict.fromkeys(map(trial.source, design.affected)))
            text += f", with a mean of {own} for each treatment"
    elif spec.stratum_slopes and design.slopes[1:].any():
        text += ", with a slope in each stratum that could support one (Booth et al., 2009)"
    elif spec.pooled and design.strata[1:]:
        text += ", with the same slope in all strata"
    if design.separate:
        text += f". The slopes differed by {_list(label(cells.term) for cells in design.separate)}"
    return [f"{text}."]


def _inference(results: Results) -> list[str]:
    def errors(note: str) -> str:
        return " or, where those failed, ".join(x for k, x in _ERRORS.items() if METHODS[k] in note)

    text, intervals = [], f"{prose.percent(results.level)} intervals"
    if results.main:
        text.append(
            f"Means{f', adjusted to {results.place},' * bool(results.place)} had {intervals} with "
            f"{errors(results.main[0].table.attrs['note'])}"
            f"{', treating the slopes as known' * (results.options.get('se') == 'plug-in')}."
        )
    if results.tests is not None and results.tests["p_value"].count():
        how = errors(results.tests.attrs["note"])
        same = text and how in text[0]
        text.append(
            "Treatment terms had F tests of equally weighted means (Type III)"
            f"{'' if not how else ', on the same basis' if same else f', with {how}'}."
        )
    if len(results.effects) > MOST_SEPARATE:
        text.append("Their p-values, given unadjusted, were judged by Holm's method (Holm, 1979).")
    if results.contrasts is not None and len(results.contrasts) > 1:
        name = results.contrasts.attrs["_adjust"]
        within = ", within each level separately" * ("within" in results.options and name != "none")
        text.append(f"The comparisons had {_ADJUSTMENTS[name]}{within}.")
    elif results.contrasts is None and any(
        2 < len(means.table) <= MOST_ROWS or "letters" in means.shown.columns[-1:]
        for means in [*results.main, *results.other]
    ):
        name = results.options.get("adjust", "tukey")
        text.append(f"Differences between pairs of means had {_ADJUSTMENTS[name]}.")
    if not results.pairwise and results.options.get("letters"):
        text.append(f"The letters compared all pairs, with {_ADJUSTMENTS['tukey']}.")
    if transform := results.transform:
        text.append(f"Means and their limits were also transformed back to {transform.column}.")
    return text


def _checks(results: Results) -> list[str]:
    made = [x for x in results.checks if not x.verdict.startswith(("Not ", "Cannot "))]
    if not made:
        return []
    failed = _list(x.name.lower() for x in made if x.doubtful)
    return [
        f"Checks of {_list(x.name.lower() for x in made)} "
        f"{f'left {failed} in doubt' if failed else 'left no clear doubt'}."
    ]
