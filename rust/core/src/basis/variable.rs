//! The standardised variables of which terms are products.

use serde::{Deserialize, Serialize};

use crate::{Kind, Schema};

/// A variable as the caller knows it. Each starts with the number of its column.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Serialize)]
pub enum Name {
    /// A numeric column.
    Value(usize),
    /// The indicator of the level with this code.
    Level(usize, i32),
    /// A numeric column with both tails pulled in.
    Asinh(usize),
    /// The logarithm of a numeric column's distance from the end of its short tail.
    Log(usize),
}

impl Name {
    /// The column that it is made from.
    pub fn column(self) -> usize {
        match self {
            Self::Value(column) | Self::Level(column, _) | Self::Asinh(column) | Self::Log(column) => column,
        }
    }
}

#[derive(Clone, Copy, Deserialize, Serialize)]
pub enum Transform {
    Identity,
    Indicator { code: i32 },
    Asinh { origin: f64, width: f64 },
}

/// `(transform(column) − centre) / deviation`
#[derive(Clone, Deserialize, Serialize)]
pub struct Variable {
    pub name: Name,
    pub transform: Transform,
    pub centre: f64,
    pub deviation: f64,
    pub stage: usize,
    /// Its square adds nothing to the span.
    pub two_valued: bool,
    /// The level that the intercept and the other levels already span.
    pub reference: bool,
}

impl Variable {
    pub fn column(&self) -> usize {
        self.name.column()
    }

    /// Whether it is a column or a level as given.
    pub fn is_plain(&self) -> bool {
        matches!(self.name, Name::Value(_) | Name::Level(..))
    }

    /// Undoes the standardisation.
    pub fn restore(&self, standardised: f64) -> f64 {
        self.centre + self.deviation * standardised
    }
}

/// The outcome, then every numeric column that varies and every level that some rows lack.
pub fn variables(schema: &Schema) -> Vec<Variable> {
    let mut variables = Vec::new();
    for (index, column) in schema.columns.iter().enumerate() {
        let stage = column.stage;
        match &column.kind {
            Kind::Numeric(summary) if summary.is_constant() => {}
            Kind::Numeric(summary) => variables.push(Variable {
                name: Name::Value(index),
                transform: Transform::Identity,
                centre: summary.mean,
                deviation: summary.deviation(),
                stage,
                two_valued: summary.is_two_valued(),
                reference: false,
            }),
            Kind::Categorical(counts) => {
                let total: u64 = counts.iter().sum();
                // Leaving out a rare level would make the rest nearly dependent.
                let commonest = counts.iter().position(|count| Some(count) == counts.iter().max());
                for (code, &count) in (0..).zip(counts).filter(|&(_, &count)| 0 < count && count < total) {
                    let share = count as f64 / total as f64;
                    variables.push(Variable {
                        name: Name::Level(index, code),
                        transform: Transform::Indicator { code },
                        centre: share,
                        deviation: (share * (1.0 - share)).sqrt(),
                        stage,
                        two_valued: true,
                        reference: commonest == Some(code as usize),
                    });
                }
            }
        }
    }
    variables
}
