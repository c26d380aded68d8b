//! How a tile holds the regressors of a design, and the steps that fill it.
//!
//! Most regressors are *dense*: a number for each row. The levels of a large category are *coded*: each
//! row holds only the *slot* of its own level, so that its cost follows its terms that are not zero.

use std::collections::BTreeMap;

use ndarray::{Array2, ArrayView1, Axis, s};

use crate::basis::{Design, FIRST_TERM, INTERCEPT, LearnedView, OUTCOME, Transform};

fn is_unit(multiples: ArrayView1<f64>, place: usize) -> bool {
    multiples.iter().enumerate().all(|(other, &multiple)| multiple == f64::from(other == place))
}

/// The dense rows that a whitening replaces, and the combination of the first dense rows that each becomes.
pub struct Replacements {
    pub rows: Vec<usize>,
    pub combinations: Array2<f64>,
}

impl Replacements {
    fn new(whitening: &Array2<f64>, layout: &Layout) -> Self {
        let dense = layout.dense_within(whitening.nrows());
        let all = whitening.select(Axis(0), dense).select(Axis(1), dense);
        let rows: Vec<_> = (0..dense.len()).filter(|&row| !is_unit(all.row(row), row)).collect();
        let used = rows.last().map_or(0, |last| last + 1);
        let combinations = all.select(Axis(0), &rows).slice(s![.., ..used]).as_standard_layout().into_owned();
        Self { rows, combinations }
    }
}

/// One category's coded regressors.
pub struct Category {
    pub column: usize,
    /// The slot of each code. Slot 0 stands for a level that has no regressor.
    pub slots: Vec<u16>,
}

/// Where each regressor of a design is kept.
pub struct Layout {
    /// The regressor of each dense row, ascending.
    pub dense: Vec<usize>,
    /// The regressor of each slot after the first, ascending.
    pub coded: Vec<usize>,
    pub categories: Vec<Category>,
}

impl Layout {
    fn new(design: &Design) -> Self {
        let mut layout = Self { dense: vec![OUTCOME, INTERCEPT], coded: Vec::new(), categories: Vec::new() };
        for (regressor, term) in design.regressors().skip(1) {
            let is_whitened = design.whitening.as_ref().is_some_and(|combinations| {
                regressor < combinations.nrows()
                    && !(is_unit(combinations.row(regressor), regressor)
                        && is_unit(combinations.column(regressor), regressor))
            });
            let level =
                design.variable(term).filter(|level| level.coded && level.change.is_none() && !is_whitened);
            match level.map(|level| (level.column(), &level.transform)) {
                Some((Some(column), &Transform::Indicator { code })) => {
                    layout.code(regressor, column, code as usize)
                }
                _ => layout.dense.push(regressor),
            }
        }
        layout
    }

    fn code(&mut self, regressor: usize, column: usize, code: usize) {
        let has_room =
            |known: &Category| known.column == column && known.slots.get(code).is_none_or(|&slot| slot == 0);
        let index = self.categories.iter().position(has_room).unwrap_or_else(|| {
            self.categories.push(Category { column, slots: Vec::new() });
            self.categories.len() - 1
        });
        let slots = &mut self.categories[index].slots;
        slots.resize(slots.len().max(code + 1), 0);
        self.coded.push(regressor);
        slots[code] = self.coded.len() as u16;
    }

    pub fn width(&self) -> usize {
        self.dense.len() + self.coded.len()
    }

    /// The dense regressors among the first `n_moments`.
    pub fn dense_within(&self, n_moments: usize) -> &[usize] {
        &self.dense[..self.dense.partition_point(|&regressor| regressor < n_moments)]
    }

    /// The slot and the regressor of each coded regressor among the first `n_moments`.
    pub fn coded_within(&self, n_moments: usize) -> impl Iterator<Item = (usize, usize)> {
        (1..).zip(self.coded.iter().copied()).take_while(move |&(_, regressor)| regressor < n_moments)
    }

    /// The size of a table that has an entry for each slot, if `n_moments` covers any.
    pub fn slots(&self, n_moments: usize) -> usize {
        if self.coded.first().is_some_and(|&regressor| regressor < n_moments) {
            self.coded.len() + 1
        } else {
            0
        }
    }
}

/// One step, in dense rows.
pub enum Step {
    /// `is_bare` leaves out the standardisation.
    Read {
        variable: usize,
        is_bare: bool,
    },
    Multiply(usize, usize),
    Copy(usize),
}

/// The steps that fill a tile's dense rows, each term from one of lower degree.
pub struct Program {
    pub layout: Layout,
    pub steps: Vec<(usize, Step)>,
    /// Those of the layout, and then any that hold a divisor it lacks.
    pub rows: usize,
    /// The columns that it reads.
    pub columns: Vec<usize>,
    /// They come after the steps.
    pub replacements: Option<Replacements>,
}

impl Program {
    pub fn new(design: &Design) -> Self {
        let layout = Layout::new(design);
        let mut order: Vec<_> = (FIRST_TERM..layout.dense.len())
            .map(|row| (row, &design.terms[layout.dense[row] - INTERCEPT]))
            .collect();
        order.sort_by_key(|(_, term)| term.degree());
        let steps = vec![(OUTCOME, Step::Read { variable: 0, is_bare: false })];
        let replacements = design.whitening.as_ref().map(|whitening| Replacements::new(whitening, &layout));
        let mut program = Self { steps, rows: layout.dense.len(), layout, columns: Vec::new(), replacements };
        let mut known = BTreeMap::new();
        for (row, term) in order {
            match (known.get(term.factors()), term.factors()) {
                (_, &[variable]) if design.variables[variable].coded => {
                    program.steps.push((row, Step::Read { variable, is_bare: true }))
                }
                (Some(&twin), _) => program.steps.push((row, Step::Copy(twin))),
                (None, factors) => program.compute(factors, row, &mut known),
            }
        }
        let read = program.variables().flat_map(|variable| design.columns(&design.variables[variable]));
        let columns = read.chain(program.layout.categories.iter().map(|category| category.column)).collect();
        program.columns = columns;
        program.columns.sort_unstable();
        program.columns.dedup();
        program
    }

    /// For the terms as they are, whatever would replace them.
    pub fn unwhitened(design: &Design) -> Self {
        Self::new(&Design { whitening: None, ..design.clone() })
    }

    /// The variables that it reads.
    pub fn variables(&self) -> impl Iterator<Item = usize> {
        self.steps.iter().filter_map(|(_, step)| match step {
            Step::Read { variable, .. } => Some(*variable),
            _ => None,
        })
    }

    /// The learned columns that it reads, once each.
    pub fn learned<'a>(&self, design: &'a Design) -> Vec<LearnedView<'a>> {
        let mut found = Vec::new();
        let parts = self.variables().flat_map(|index| design.variables[index].with_parts());
        for column in parts.filter_map(|variable| variable.learned()) {
            if !found.contains(&column) {
                found.push(column);
            }
        }
        found
    }

    fn compute<'a>(&mut self, factors: &'a [usize], row: usize, known: &mut BTreeMap<&'a [usize], usize>) {
        let step = if let [variable] = *factors {
            Step::Read { variable, is_bare: false }
        } else {
            let halves: [&[usize]; 2] = factors.split_at(factors.len() - 1).into();
            let [a, b] = halves.map(|half| {
                if !known.contains_key(half) {
                    self.rows += 1;
                    self.compute(half, self.rows - 1, known);
                }
                known[half]
            });
            Step::Multiply(a, b)
        };
        self.steps.push((row, step));
        known.insert(factors, row);
    }
}
