//! Numbers the cells, links and means of some questions, as the core reads them.

use calmed_core::{Change, Condition, Contrast, Request, Size};
use pyo3::prelude::*;

use crate::errors::{from_json, invalid};
use crate::links::{Cell, Link};
use crate::typed::Tuple;

/// The outcome's column, in every table.
const OUTCOME: usize = 0;

/// The fields of the core's `Mean`: its last link, whether it is confounded, and its baseline.
type Mean = (Link, bool, Option<Link>);

/// Some questions about one population, which are solved together.
#[pyclass(frozen, module = "calmed._core")]
pub struct Plan {
    /// Everyone, then each section, and then the other cells of the links.
    #[pyo3(get)]
    cells: Tuple<Cell>,
    #[pyo3(get)]
    links: Tuple<Link>,
    /// For each question, the numbers of its means among those of all.
    pub selections: Vec<Vec<usize>>,
    numbered: calmed_core::Plan,
    contrasts: Vec<Contrast>,
}

#[pymethods]
impl Plan {
    /// Each of `questions` is its means, and its contrasts of those. Later ones share the means of earlier ones.
    #[new]
    fn new(
        sections: usize,
        dose: Option<usize>,
        population: Cell,
        links: Vec<Link>,
        questions: Vec<(Vec<Mean>, Vec<Contrast>)>,
    ) -> PyResult<Self> {
        let whole = |sections: Vec<usize>| Cell::new(sections, false, Vec::new(), Vec::new());
        let mut cells = vec![whole((0..sections).collect())];
        for cell in (0..sections).map(|section| whole(vec![section])) {
            listed(&mut cells, &cell);
        }
        let numbered_links = links.iter().map(|link| numbered(link, &links, &mut cells, dose));
        let numbered_links = numbered_links.collect::<PyResult<_>>()?;
        // Two means of the first question may be one, as when the treated are the population.
        let mut means = questions.first().map(|(own, _)| own.clone()).unwrap_or_default();
        let mut selections = vec![(0..means.len()).collect::<Vec<_>>()];
        for (own, _) in questions.iter().skip(1) {
            selections.push(own.iter().map(|mean| listed(&mut means, mean)).collect());
        }
        let mut contrasts = Vec::new();
        for ((_, own), numbers) in questions.iter().zip(&selections) {
            let renumbered =
                |parts: &Contrast| parts.iter().map(|&(mean, times)| (numbers[mean], times)).collect();
            contrasts.extend(own.iter().map(renumbered));
        }
        let mean = |(link, is_confounded, baseline): &Mean| {
            let baseline = baseline.as_ref().map(|link| number(link, &links)).transpose()?;
            Ok(calmed_core::Mean { link: number(link, &links)?, is_confounded: *is_confounded, baseline })
        };
        let numbered = calmed_core::Plan {
            population: listed(&mut cells, &population),
            links: numbered_links,
            means: means.iter().map(mean).collect::<PyResult<_>>()?,
        };
        Ok(Self { cells: Tuple(cells), links: Tuple(links), selections, numbered, contrasts })
    }
}

impl Plan {
    /// The whole request, given the JSON of how it is to be answered.
    pub fn request(&self, method: &str) -> PyResult<Request> {
        Ok(Request {
            cells: self.cells.0.iter().map(rows_of).collect(),
            plan: self.numbered.clone(),
            contrasts: self.contrasts.clone(),
            ..from_json(method)?
        })
    }
}

/// The place of `item`, which is added if it is new.
fn listed<T: Clone + PartialEq>(items: &mut Vec<T>, item: &T) -> usize {
    items.iter().position(|known| known == item).unwrap_or_else(|| {
        items.push(item.clone());
        items.len() - 1
    })
}

fn number(link: &Link, links: &[Link]) -> PyResult<usize> {
    links.iter().position(|known| known == link).ok_or_else(|| invalid("the plan lacks a link that it names"))
}

fn numbered(
    link: &Link,
    links: &[Link],
    cells: &mut Vec<Cell>,
    dose: Option<usize>,
) -> PyResult<calmed_core::Link> {
    let earlier = |parent: Option<&Link>| parent.map(|parent| number(parent, links)).transpose();
    let shift = dose.filter(|_| link.shift != 0.0).map(|column| Change::Shift(column, link.shift));
    let held = link.held.0.iter().map(|&(column, value)| Change::Set(column, value));
    let second = link.second.as_ref().map(|second| {
        let link = earlier(second.link.as_deref())?;
        PyResult::Ok(calmed_core::SecondParent {
            link,
            columns: second.columns.0.clone(),
            drawn: second.drawn.0.clone(),
        })
    });
    Ok(calmed_core::Link {
        cell: listed(cells, &link.cell),
        stage: link.stage,
        parent: earlier(link.parent.as_deref())?,
        view: shift.into_iter().chain(held).collect(),
        second: second.transpose()?,
    })
}

fn rows_of(cell: &Cell) -> calmed_core::Cell {
    let equal = cell.equal.0.iter().map(|&(column, value)| Condition::Equal(column, value));
    let complete = cell.complete.0.iter().map(|&(column, is_labelled)| match is_labelled {
        true => Condition::Labelled(column),
        false => Condition::Observed(column),
    });
    let conditions = equal.chain(complete).chain(cell.has_outcome.then_some(Condition::Observed(OUTCOME)));
    calmed_core::Cell {
        sections: cell.sections.0.clone(),
        conditions: conditions.collect(),
        size: Size::default(),
    }
}
