//! The basis of an earlier model, with what a further question needs of it.

use super::request::Inheritance;
use crate::basis::{Design, EVERYONE, MAX_TERMS, Name, Staged, Term};
use crate::error::Result;
use crate::pass::Rows;
use crate::plan::{Basis, Model, View};
use crate::selection::untested_room;

/// `design` has the cells of the new plan.
pub fn inherited_basis(
    rows: &dyn Rows,
    model: &Model,
    design: &Design,
    wanted: &Inheritance,
    size: u64,
) -> Result<Basis> {
    let mut design = model.basis.balanced().with_cells(design.cells.clone());
    let old = model.basis.staged();
    let mut terms = Vec::new();
    let is_kept =
        |staged: &&Staged| !wanted.without.iter().any(|&column| model.design().uses(&staged.term, column));
    for staged in old.iter().filter(is_kept) {
        terms.extend(by_block(&mut design, staged, &wanted.blocks));
    }
    let most = (terms.len() + untested_room(design.cells[EVERYONE].size.effective)).min(MAX_TERMS - 1);
    for term in wanted
        .further
        .iter()
        .filter_map(|names| tamed(&design, names))
        .flat_map(|term| design.divisors(&term))
    {
        if terms.len() < most && terms.iter().all(|known| known.term != term) {
            terms.push(Staged::earliest(term, &design));
        }
    }
    if terms.iter().map(|staged| &staged.term).eq(old.iter().map(|staged| &staged.term)) {
        return Ok(Basis { design, ..model.basis.clone() });
    }
    Basis::new(rows, &design, terms, model.basis.widths.len() - 1, size)
}

fn tamed(design: &Design, names: &[Name]) -> Option<Term> {
    let tame = |&name: &Name| match name {
        Name::Value(column)
            if design.terms.iter().any(|term| design.names(term) == [Name::Asinh(column)]) =>
        {
            Name::Asinh(column)
        }
        _ => name,
    };
    design.find(&names.iter().map(tame).collect::<Vec<_>>())
}

/// A term with a learned column that reads several blocks becomes one for each, with the others held at
/// typical values.
///
/// Its mean over independent draws of the blocks could not be had from their parents' moments.
fn by_block(design: &mut Design, staged: &Staged, blocks: &[Vec<usize>]) -> Vec<Staged> {
    let learned = staged.term.factors().iter().map(|&factor| &design.variables[factor]);
    let inputs: Vec<_> =
        learned.filter(|one| one.learned().is_some()).flat_map(|one| design.columns(one)).collect();
    let is_read = |block: &&Vec<usize>| block.iter().any(|column| inputs.contains(column));
    let read: Vec<_> = blocks.iter().filter(is_read).collect();
    if read.len() < 2 {
        return vec![staged.clone()];
    }
    let alone = |block: &&Vec<usize>| {
        let others: Vec<_> =
            read.iter().filter(|other| *other != block).flat_map(|other| other.iter().copied()).collect();
        let held = design.holding_typical(&others);
        Staged {
            term: View::of_terms(design, std::slice::from_ref(&staged.term), &held).remove(0),
            ..*staged
        }
    };
    read.iter().map(alone).collect()
}
