//! Evaluates one variable on the rows of a tile.

use std::ops::Range;

use super::predict::Predictions;
use super::table::{TILE, Table};
use crate::basis::{Name, Product, Pseudo, Transform, Variable};
use crate::kernels::update;

pub struct Reader<'a> {
    pub table: &'a Table<'a>,
    pub section: usize,
    pub predictions: &'a Predictions<'a>,
    pub rows: &'a Range<usize>,
}

impl Reader<'_> {
    /// `is_bare` leaves out the standardisation.
    pub fn read(&self, variable: &Variable, is_bare: bool, out: &mut [f64]) {
        let centre = if is_bare { 0.0 } else { variable.centre };
        let deviation = if is_bare { 1.0 } else { variable.deviation };
        let scale = 1.0 / deviation;
        if let (Some(column), Transform::Identity, None, None) =
            (variable.column(), &variable.transform, variable.change, variable.fill)
        {
            return self.table.columns[column].read(self.rows, out, move |_, x| (x - centre) * scale);
        }
        let mut values = [0.0; TILE];
        let values = &mut values[..self.rows.len()];
        match &variable.transform {
            Transform::Learned { .. } => {
                let column = self.predictions.values(variable.learned().expect("its name says which it is"));
                return column.read(self.rows, out, move |_, x| (x - centre) * scale);
            }
            Transform::Sum(products) => self.add(products, values),
            Transform::Section => values.fill(f64::from(variable.name == Name::Section(self.section))),
            Transform::OfUnit(of_unit) => {
                self.table.columns[of_unit.column].read(self.rows, values, |_, code| of_unit.at(code))
            }
            Transform::Pseudo(pseudo) => {
                self.column(variable, values);
                self.replace_times(pseudo, values);
            }
            Transform::Group(pseudo) => {
                values.iter_mut().zip(self.groups(pseudo)).for_each(|(out, group)| *out = group as f64)
            }
            of_one_column => {
                self.column(variable, values);
                return of_one_column.apply(values, centre, deviation, out);
            }
        }
        Transform::Identity.apply(values, centre, deviation, out);
    }

    /// A variable's own column, as its view shows it.
    fn column(&self, variable: &Variable, out: &mut [f64]) {
        let column = variable.column().expect("it is of one column");
        self.table.columns[column].read(self.rows, out, |_, x| x);
        if let Some(fill) = variable.fill {
            out.iter_mut().filter(|x| x.is_nan()).for_each(|x| *x = fill);
        }
        if let Some(change) = variable.change {
            out.iter_mut().for_each(|x| *x = change.apply(*x));
        }
    }

    fn add(&self, products: &[Product], sums: &mut [f64]) {
        let mut factor = [0.0; TILE];
        for Product { factors, slope } in products {
            let mut product = [*slope; TILE];
            for variable in factors {
                self.read(variable, false, &mut factor);
                update(&mut product, &factor, &factor, |product, x, _| product * x);
            }
            update(sums, &product, &product, |sum, x, _| sum + x);
        }
    }

    fn replace_times(&self, pseudo: &Pseudo, times: &mut [f64]) {
        let mut events = [0.0; TILE];
        self.table.columns[pseudo.event].read(self.rows, &mut events, |_, event| event);
        for ((time, event), group) in times.iter_mut().zip(events).zip(self.groups(pseudo)) {
            *time = pseudo.value(group, *time, event);
        }
    }

    fn groups(&self, pseudo: &Pseudo) -> [usize; TILE] {
        let mut groups = [self.section; TILE];
        if let Some(column) = pseudo.levels {
            self.table.columns[column].read(self.rows, &mut groups, |_, code| code as usize);
        }
        if let Some(strata) = pseudo.strata.get(self.section) {
            let most = pseudo.most_strata();
            let mut log_hazards = [0.0; TILE];
            self.add(&strata.log_hazard, &mut log_hazards);
            for (group, log_hazard) in groups.iter_mut().zip(log_hazards) {
                *group = *group * most + strata.cuts.partition_point(|&cut| cut < log_hazard);
            }
        }
        groups
    }
}
