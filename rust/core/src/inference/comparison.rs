//! The means and ranges of some terms, in each cell and under each link's weights.

use ndarray::{Array1, s};

use crate::basis::{EVERYONE, INTERCEPT, Staged, Term};
use crate::error::Result;
use crate::pass::dual::{Duals, Query};
use crate::pass::{Rows, Scope, Work};
use crate::plan::{Model, Origin, View};

/// A level whose share is within this of 0 or 1 is absent, or is all there is.
const ROUNDING: f64 = 1e-12;

pub(super) struct Comparison {
    /// Under each cell's sampling weights.
    pub plain: Vec<Array1<f64>>,
    /// For each link with a solution.
    pub weighted: Vec<Option<Array1<f64>>>,
    /// For each link whose parents have one. It is NaN for a term of both parents that is not in the basis.
    pub targets: Vec<Option<Array1<f64>>>,
    /// Over everyone.
    pub deviation: Array1<f64>,
    /// In each cell.
    pub ranges: Vec<Vec<(f64, f64)>>,
}

impl Comparison {
    pub fn new(model: &Model, rows: &dyn Rows, terms: &[Staged]) -> Result<Self> {
        let terms: Vec<_> = terms.iter().map(|staged| staged.term.clone()).collect();
        let first = model.design().width();
        let links = &model.plan.links;
        let mut design = model.design().extended(&terms);
        let plain_design = design.clone();
        let mut starts = Vec::<usize>::new();
        for (index, link) in links.iter().enumerate() {
            let earlier =
                links[..index].iter().position(|other| other.view == link.view).map(|other| starts[other]);
            starts.push(if link.view.is_empty() { first } else { earlier.unwrap_or(design.width()) });
            if starts[index] == design.width() {
                let seen = View::of_terms(&mut design, &terms, &link.view);
                design = design.extended(&seen);
            }
        }
        let n_moments = design.width();
        let cells = design.cells.len();
        let solved = model
            .solved()
            .map(|(link, solved)| Query { n_moments, ..model.query(link, solved.clone(), false) });
        let queries = (0..cells).map(|cell| Query::plain(cell, n_moments, false)).chain(solved).collect();
        let answers = rows.evaluate(&design, Duals::new(queries), Scope::All)?;
        let means = |answer: usize, start: usize| {
            answers[answer].moments.slice(s![start..start + terms.len()]).to_owned()
        };
        let answer =
            |link: usize| model.solved().position(|(other, _)| other == link).map(|place| cells + place);
        let source = |link: Option<usize>| link.map_or(Some(model.plan.population), answer);
        let target = |link: usize| {
            let mut target = means(source(links[link].parent)?, starts[link]);
            let Some(second) = &links[link].second else { return Some(target) };
            let of_second = means(source(second.link)?, first);
            for (i, term) in terms.iter().enumerate() {
                match model.plan.origin(link, &design, term) {
                    Origin::First => {}
                    Origin::Second => target[i] = of_second[i],
                    Origin::Both => {
                        let own = model
                            .transfers(link)
                            .iter()
                            .filter(|one| design.terms[one.to - INTERCEPT] == *term);
                        let added = own.filter_map(|one| {
                            Some(one.times * answers[source(one.source)?].moments[one.from])
                        });
                        target[i] += added.reduce(|sum, more| sum + more).unwrap_or(f64::NAN);
                    }
                }
            }
            Some(target)
        };
        let mut extent = rows.sum(&plain_design, Work::Extent, Scope::All)?;
        let (plain, width): (Vec<_>, _) =
            ((0..cells).map(|cell| means(cell, first)).collect(), plain_design.width());
        let is_coded = |i: usize| design.variable(&terms[i]).is_some_and(|level| level.coded);
        let range =
            |cell: usize, i: usize| match (&extent.lows[2 * (cell * width + first + i)..], plain[cell][i]) {
                (_, share) if is_coded(i) => (f64::from(share > 1.0 - ROUNDING), f64::from(share > 0.0)),
                (lows, _) => (lows[0], -lows[1]),
            };
        let ranges = (0..cells).map(|cell| (0..terms.len()).map(|i| range(cell, i)).collect()).collect();
        let squares = extent.take(0, (1, width));
        let all = &plain[EVERYONE];
        let deviation = |i: usize| {
            (if is_coded(i) { all[i] } else { squares[[0, first + i]] } - all[i] * all[i]).max(0.0).sqrt()
        };
        Ok(Self {
            weighted: (0..links.len()).map(|link| Some(means(answer(link)?, first))).collect(),
            targets: (0..links.len()).map(target).collect(),
            deviation: (0..terms.len()).map(deviation).collect(),
            ranges,
            plain,
        })
    }
}

impl Model {
    /// The basis's terms, and the levels that it spans without naming.
    pub(super) fn spanned_terms(&self) -> Vec<Staged> {
        let design = self.design();
        let mut terms = self.basis.staged();
        let is_reference =
            |&index: &usize| design.variables[index].reference && design.variables[index].change.is_none();
        terms.extend(
            (1..design.variables.len())
                .filter(is_reference)
                .map(|index| Staged::earliest(Term::linear(index), design)),
        );
        terms.sort_by_key(|staged| (staged.stage, staged.term.degree(), staged.term.clone()));
        terms
    }
}
