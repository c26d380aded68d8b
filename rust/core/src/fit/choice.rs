//! Makes the basis that a request asks for.

use std::sync::Arc;

use super::inherited::inherited_basis;
use super::leavers::having_mediators;
use super::merged_arms::terms_for_levels;
use super::request::{BasisChoice, Request};
use crate::basis::{self, Design, EVERYONE, Staged, Term};
use crate::error::Result;
use crate::pass::Rows;
use crate::pass::pilot::PilotRows;
use crate::plan::{Basis, Grams, Model};
use crate::schema::Schema;
use crate::selection::{self, Automatic, untested_room};
use crate::within::unit_terms;

/// A basis, and how it came about.
pub struct Choice<'a> {
    /// With the variables of its terms.
    pub design: Design,
    pub basis: Basis,
    /// The terms that the automatic basis added.
    pub added: Vec<Term>,
    /// The rows that chose them, if the linear terms were found not to be enough.
    pub pilot: Option<PilotRows<'a>>,
}

impl<'a> Choice<'a> {
    /// `further` holds the terms of any further outcomes.
    pub fn new(
        rows: &'a dyn Rows,
        schema: &Schema,
        request: &Request,
        mut design: Design,
        further: &[Term],
        inherited: Option<&Model>,
    ) -> Result<Self> {
        if let (BasisChoice::Inherited(wanted), Some(model)) = (&request.basis, inherited) {
            let mut basis = inherited_basis(rows, model, &design, wanted, schema.rows)?;
            // A model keeps the place of a further outcome, but leaves it blank.
            for place in further.iter().map(|term| term.factors()[0]) {
                basis.design.set_variable(place, design.variables[place].clone());
            }
            return Ok(Self::named(basis.design.with_terms([]), basis));
        }
        let mut choice = match &request.basis {
            BasisChoice::Polynomial { degree, interactions } => {
                let basis =
                    basis_of(rows, schema, &design, basis::polynomial(&design, *degree, *interactions)?)?;
                Self::named(design, basis)
            }
            BasisChoice::Named { covariates, joint, learned } => {
                if let Some(earlier) = learned {
                    design.learner = Arc::new(earlier.learner.placed(&earlier.placements, schema)?);
                }
                let names: Vec<_> = covariates.iter().chain(joint).flatten().copied().collect();
                design = selection::with_named(rows, schema, &design, &names)?;
                let basis = basis_of(rows, schema, &design, basis::by_name(&design, covariates, joint)?)?;
                Self::named(design, basis)
            }
            BasisChoice::Automatic | BasisChoice::Inherited(_) => {
                let Automatic { design, added, pilot } =
                    selection::automatic_basis(rows, schema, &request.plan, &design, further)?;
                let basis = linear_and(rows, schema, &design, &added)?;
                Self { design, basis, added, pilot }
            }
        };
        let levels =
            terms_for_levels(rows, schema, &request.plan, &mut choice.design, &choice.basis, further)?;
        choice.add(rows, schema, request, levels)?;
        let complete = having_mediators(schema, &request.cells);
        let room = untested_room(choice.design.cells[EVERYONE].size.effective);
        let of_units =
            unit_terms(rows, schema, &request.plan, complete, &mut choice.design, &choice.basis, room)?;
        choice.add(rows, schema, request, of_units)?;
        Ok(choice)
    }

    /// Adds terms that the design of the study calls for, whatever the basis.
    fn add(&mut self, rows: &dyn Rows, schema: &Schema, request: &Request, added: Vec<Term>) -> Result<()> {
        if added.is_empty() {
            return Ok(());
        }
        let mut terms = self.basis.staged();
        terms.extend(added.iter().map(|term| Staged::earliest(term.clone(), &self.design)));
        self.basis = basis_of(rows, schema, &self.design, terms)?;
        if matches!(request.basis, BasisChoice::Automatic) {
            self.added.extend(added.into_iter().filter(|term| !self.design.is_plain(term)));
        }
        Ok(())
    }

    fn named(design: Design, basis: Basis) -> Self {
        Self { design, basis, added: Vec::new(), pilot: None }
    }

    /// Each cell's Gram matrix of the terms and the further outcomes.
    pub fn grams(&self, rows: &dyn Rows, further: &[Term]) -> Result<Grams> {
        let design =
            self.design.with_terms(self.basis.staged().iter().map(|staged| &staged.term).chain(further));
        Grams::new(rows, design)
    }
}

/// The basis of the linear terms and `added`.
pub fn linear_and(rows: &dyn Rows, schema: &Schema, design: &Design, added: &[Term]) -> Result<Basis> {
    let mut terms = basis::linear(design)?;
    terms.extend(added.iter().map(|term| Staged::earliest(term.clone(), design)));
    basis_of(rows, schema, design, terms)
}

fn basis_of(rows: &dyn Rows, schema: &Schema, design: &Design, terms: Vec<Staged>) -> Result<Basis> {
    Basis::new(rows, design, terms, schema.last_stage(), schema.rows)
}
