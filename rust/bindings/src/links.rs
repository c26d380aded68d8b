//! The parts of a question, which Python puts together. A link holds its parents, and `plan.rs` numbers them.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use pyo3::prelude::*;

use crate::typed::Tuple;

/// Columns, each with a value or the code of a level.
type Held = Tuple<(usize, f64)>;

/// The rows of some sections, or those of them that have an outcome or some values.
#[pyclass(frozen, eq, hash, get_all, from_py_object, module = "calmed._core")]
#[derive(Clone, PartialEq)]
pub struct Cell {
    pub sections: Tuple<usize>,
    pub has_outcome: bool,
    pub equal: Held,
    /// The mediators that they must have, each with whether it holds labels.
    pub complete: Tuple<(usize, bool)>,
}

#[pymethods]
impl Cell {
    #[new]
    #[pyo3(signature = (sections, has_outcome = false, equal = Vec::new(), complete = Vec::new()))]
    pub fn new(
        sections: Vec<usize>,
        has_outcome: bool,
        equal: Vec<(usize, f64)>,
        complete: Vec<(usize, bool)>,
    ) -> Self {
        Self { sections: Tuple(sections), has_outcome, equal: Tuple(equal), complete: Tuple(complete) }
    }
}

/// Supplies some columns of a target, independently of the first parent's given the covariates.
#[pyclass(frozen, eq, from_py_object, module = "calmed._core")]
#[derive(Clone, PartialEq)]
pub struct SecondParent {
    pub link: Option<Arc<Link>>,
    /// Those that it supplies, besides any dose.
    #[pyo3(get)]
    pub columns: Tuple<usize>,
    /// Those that the first parent supplies.
    #[pyo3(get)]
    pub drawn: Tuple<usize>,
}

#[pymethods]
impl SecondParent {
    #[new]
    fn new(link: Option<Link>, columns: Vec<usize>, drawn: Vec<usize>) -> Self {
        Self { link: link.map(Arc::new), columns: Tuple(columns), drawn: Tuple(drawn) }
    }

    /// Without one, the population supplies them.
    #[getter]
    fn link(&self) -> Option<Link> {
        self.link.as_deref().cloned()
    }
}

/// Weights that make a cell match its parent's weighted rows, or else the population.
///
/// They balance the terms of `stage`, on the target's rows as `shift` and `held` change them.
#[pyclass(frozen, eq, hash, from_py_object, module = "calmed._core")]
#[derive(Clone, PartialEq)]
pub struct Link {
    #[pyo3(get)]
    pub cell: Cell,
    #[pyo3(get)]
    pub stage: usize,
    pub parent: Option<Arc<Link>>,
    #[pyo3(get)]
    pub shift: f64,
    #[pyo3(get)]
    pub held: Held,
    #[pyo3(get)]
    pub second: Option<SecondParent>,
}

#[pymethods]
impl Link {
    #[new]
    #[pyo3(signature = (cell, stage, parent = None, shift = 0.0, held = Vec::new(), second = None))]
    fn new(
        cell: Cell,
        stage: usize,
        parent: Option<Link>,
        shift: f64,
        held: Vec<(usize, f64)>,
        second: Option<SecondParent>,
    ) -> Self {
        Self { cell, stage, parent: parent.map(Arc::new), shift, held: Tuple(held), second }
    }

    #[getter]
    fn parent(&self) -> Option<Link> {
        self.parent.as_deref().cloned()
    }

    /// The links that this one builds on, and then itself.
    fn chain(&self) -> Vec<Link> {
        let second = self.second.as_ref().and_then(|second| second.link.as_ref());
        self.parent.iter().chain(second).flat_map(|parent| parent.chain()).chain([self.clone()]).collect()
    }
}

// A float has no hash, and the other fields tell nearly all links apart.

impl Hash for Cell {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (&self.sections.0, self.has_outcome, &self.complete.0).hash(state);
    }
}

impl Hash for Link {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (&self.cell, self.stage, &self.parent).hash(state);
    }
}
