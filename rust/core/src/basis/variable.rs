//! The standardised variables of which terms are products.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::curve::PseudoValues;
use super::unit_values::UnitValues;
use crate::kernels::convert;
use crate::kernels::elementary::asinh_in_place;
use crate::schema::{Kind, Outcome, Schema};

/// The stage of a variable that no basis holds.
pub const NEVER: usize = u32::MAX as usize;
/// With more levels than this, a category costs less as a code than as a regressor for each level.
pub const FEW_LEVELS: usize = 8;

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
    /// Whether a numeric column is above a knot.
    Step(usize, f64),
    /// How far a numeric column is above a knot, or zero.
    Hinge(usize, f64),
    /// A prediction from several columns. This one holds its number among the learned columns.
    Learned(usize),
    /// A regression's fitted values or residuals, which no caller sees.
    Fitted,
    /// The indicator of the section with this number.
    Section(usize),
    /// The logarithm of the share of a row's unit that is in the cell with this number.
    LogShare(usize),
    /// A unit's effect on a treatment or a mediator, by the number of that variable.
    UnitEffect(usize),
}

impl Name {
    /// The column that it is made from, if it is made from one.
    pub fn column(self) -> Option<usize> {
        match self {
            Self::Value(column) | Self::Asinh(column) | Self::Log(column) => Some(column),
            Self::Level(column, _) | Self::Step(column, _) | Self::Hinge(column, _) => Some(column),
            Self::Learned(_) | Self::Fitted | Self::Section(_) | Self::LogShare(_) | Self::UnitEffect(_) => {
                None
            }
        }
    }

    /// Whether the core made it from sums by unit.
    pub(crate) fn is_of_units(self) -> bool {
        matches!(self, Self::LogShare(_) | Self::UnitEffect(_))
    }

    pub(crate) fn has_knot(self) -> bool {
        matches!(self, Self::Step(..) | Self::Hinge(..))
    }
}

/// What a view does to a column. Each starts with the number of that column.
#[derive(Clone, Copy, Deserialize, PartialEq, Serialize)]
pub enum Change {
    /// Adds this.
    Shift(usize, f64),
    /// Sets it to this value or code.
    Set(usize, f64),
}

impl Change {
    pub(crate) fn column(self) -> usize {
        match self {
            Self::Shift(column, _) | Self::Set(column, _) => column,
        }
    }

    /// The shift back. Setting a value cannot be undone, and is left as it is.
    pub(crate) fn reversed(self) -> Self {
        if let Self::Shift(column, shift) = self { Self::Shift(column, -shift) } else { self }
    }

    pub(crate) fn apply(self, x: f64) -> f64 {
        match self {
            Self::Shift(_, shift) => x + shift,
            Self::Set(_, value) => value,
        }
    }
}

#[derive(Clone, Deserialize, Serialize)]
pub enum Transform {
    Identity,
    Indicator {
        code: i32,
    },
    Asinh {
        origin: f64,
        width: f64,
    },
    Step {
        knot: f64,
    },
    Hinge {
        knot: f64,
    },
    /// The identity, but with NaN taken for the centre.
    Observed,
    Pseudo(Arc<Pseudo>),
    /// The number of the group whose curve gives a row's pseudo-value.
    Group(Arc<Pseudo>),
    /// Whether the column has no value: a number that is NaN, or else a code below zero.
    Missing {
        is_coded: bool,
    },
    /// A learned column, made from its inputs as these changes show them.
    Learned {
        view: Vec<Change>,
    },
    Sum(Arc<[Product]>),
    /// 1 in the section that the variable names, and 0 in the others.
    Section,
    OfUnit(UnitValues),
}

/// The number of a learned column, and the view through which it sees its inputs.
pub type LearnedView<'a> = (usize, &'a [Change]);

pub type Pseudo = PseudoValues<Vec<Product>>;

/// One term of a sum. It holds its own variables, so that it can move from one design to another.
#[derive(Clone, Deserialize, Serialize)]
pub struct Product {
    pub factors: Vec<Variable>,
    pub slope: f64,
}

impl Transform {
    /// Sets `out` to the standardised transform of `values`. It must be a function of one column.
    pub fn apply(&self, values: &[f64], centre: f64, deviation: f64, out: &mut [f64]) {
        let scale = 1.0 / deviation;
        let scaled = move |x: f64| (x - centre) * scale;
        match *self {
            Self::Identity => convert(values, out, move |_, x| scaled(x)),
            Self::Observed => convert(values, out, move |_, x| if x.is_nan() { 0.0 } else { scaled(x) }),
            Self::Indicator { code } => {
                convert(values, out, move |_, x| scaled(f64::from(x == f64::from(code))))
            }
            Self::Step { knot } => convert(values, out, move |_, x| scaled(f64::from(x > knot))),
            Self::Hinge { knot } => convert(values, out, move |_, x| scaled((x - knot).max(0.0))),
            Self::Asinh { origin, width } => {
                convert(values, out, move |_, x| (x - origin) * (1.0 / width));
                asinh_in_place(&mut out[..values.len()], scaled);
            }
            Self::Missing { is_coded } => {
                convert(values, out, move |_, x| scaled(f64::from(x.is_nan() || (is_coded && x < 0.0))))
            }
            Self::Pseudo(_)
            | Self::Group(_)
            | Self::Learned { .. }
            | Self::Sum(_)
            | Self::Section
            | Self::OfUnit(_) => {
                unreachable!("these are not of one column")
            }
        }
    }
}

/// `(transform(change(column)) − centre) / deviation`
#[derive(Clone, Deserialize, Serialize)]
pub struct Variable {
    pub name: Name,
    #[serde(default)]
    pub change: Option<Change>,
    pub transform: Transform,
    pub centre: f64,
    pub deviation: f64,
    pub stage: usize,
    /// Its square adds nothing to the span.
    pub two_valued: bool,
    /// The level that the intercept and the other levels already span.
    pub reference: bool,
    /// Its linear term is the bare indicator, which a tile keeps as a code.
    #[serde(default)]
    pub coded: bool,
    /// What stands for a gap in its column. No cell that balances it holds such a row.
    #[serde(default)]
    pub fill: Option<f64>,
}

impl Variable {
    /// The same values, as something whose means are wanted.
    pub fn as_outcome(&self) -> Self {
        Self { stage: NEVER, coded: false, ..self.clone() }
    }

    pub fn new(name: Name, transform: Transform, centre: f64, deviation: f64, stage: usize) -> Self {
        Self {
            name,
            change: None,
            transform,
            centre,
            deviation,
            stage,
            two_valued: false,
            reference: false,
            coded: false,
            fill: None,
        }
    }

    pub fn outcome(schema: &Schema, outcome: &Outcome) -> Self {
        let summary = schema.columns[outcome.column].summary().expect("the schema was checked");
        let transform = if outcome.has_gaps { Transform::Observed } else { Transform::Identity };
        Self::new(Name::Value(outcome.column), transform, summary.mean, summary.deviation(), NEVER)
    }

    pub fn sum(products: Vec<Product>) -> Self {
        Self::new(Name::Fitted, Transform::Sum(products.into()), 0.0, 1.0, 0)
    }

    pub fn of_unit(values: UnitValues) -> Self {
        Self::new(Name::Fitted, Transform::OfUnit(values), 0.0, 1.0, 0)
    }

    /// Itself, and the variables that it is computed from.
    pub fn with_parts(&self) -> impl Iterator<Item = &Self> {
        let products = match &self.transform {
            Transform::Sum(products) => &products[..],
            _ => &[],
        };
        [self].into_iter().chain(products.iter().flat_map(|product| &product.factors))
    }

    /// The same variable, in a table whose columns have been moved.
    pub fn moved(&self, place: &impl Fn(usize) -> usize) -> Self {
        let mut moved = self.clone();
        if let Name::Value(column) = &mut moved.name {
            *column = place(*column);
        }
        if let Transform::Sum(products) = &mut moved.transform {
            let product = |old: &Product| Product {
                factors: old.factors.iter().map(|factor| factor.moved(place)).collect(),
                ..*old
            };
            *products = products.iter().map(product).collect();
        }
        moved
    }

    /// The step or the hinge that `name` asks for, in the column of this plain variable.
    ///
    /// Its centre and scale follow from the name alone, so that a name always means one thing.
    pub fn knotted(&self, name: Name) -> Option<Self> {
        let variable = match name {
            Name::Step(_, knot) => {
                Self { two_valued: true, ..Self::new(name, Transform::Step { knot }, 0.5, 0.5, self.stage) }
            }
            Name::Hinge(_, knot) => {
                Self::new(name, Transform::Hinge { knot }, 0.0, self.deviation, self.stage)
            }
            _ => return None,
        };
        Some(Self { fill: self.fill, ..variable })
    }

    pub fn column(&self) -> Option<usize> {
        self.name.column()
    }

    /// If it is a learned column.
    pub fn learned(&self) -> Option<LearnedView<'_>> {
        match (self.name, &self.transform) {
            (Name::Learned(learned), Transform::Learned { view }) => Some((learned, view)),
            _ => None,
        }
    }

    /// Whether it is a column or a level as given.
    pub fn is_plain(&self) -> bool {
        matches!(self.name, Name::Value(_) | Name::Level(..))
    }

    /// Its value where the column is `x`, if it is a function of that alone.
    pub fn at(&self, x: f64) -> f64 {
        self.standardise(match self.transform {
            Transform::Asinh { origin, width } => ((x - origin) / width).asinh(),
            Transform::Indicator { code } => f64::from(x == f64::from(code)),
            Transform::Step { knot } => f64::from(x > knot),
            Transform::Hinge { knot } => (x - knot).max(0.0),
            _ => x,
        })
    }

    /// The inverse of [`Variable::at`], for a plain column or its asinh.
    pub fn column_at(&self, standardised: f64) -> f64 {
        let value = self.restore(standardised);
        if let Transform::Asinh { origin, width } = self.transform {
            origin + width * value.sinh()
        } else {
            value
        }
    }

    pub fn standardise(&self, x: f64) -> f64 {
        (x - self.centre) / self.deviation
    }

    /// Undoes the standardisation.
    pub fn restore(&self, standardised: f64) -> f64 {
        self.centre + self.deviation * standardised
    }
}

/// `outcome`, then every numeric column that varies and every level that some rows lack.
pub fn variables(schema: &Schema, outcome: Variable) -> Vec<Variable> {
    let mut variables = vec![outcome];
    for (index, column) in schema.columns.iter().enumerate() {
        let Some(stage) = column.stage else { continue };
        if let Some(summary) = column.summary().filter(|summary| !summary.is_constant()) {
            let centre = summary.mean;
            let deviation = summary.deviation();
            let plain = Variable::new(Name::Value(index), Transform::Identity, centre, deviation, stage);
            // Single precision rounds away the digits of the mean that depend on the source.
            let fill = (summary.count < schema.people())
                .then_some(f64::from(centre as f32).clamp(summary.min, summary.max));
            variables.push(Variable { two_valued: summary.is_two_valued(), fill, ..plain });
        }
        let Kind::Categorical(counts) = &column.kind else { continue };
        let total: u64 = counts.iter().sum();
        // Leaving out a rare level would make the rest nearly dependent.
        let most = counts.iter().max();
        let commonest = counts.iter().position(|count| Some(count) == most);
        for (code, &count) in (0..).zip(counts).filter(|&(_, &count)| 0 < count && count < total) {
            let share = count as f64 / total as f64;
            let name = Name::Level(index, code);
            let deviation = (share * (1.0 - share)).sqrt();
            variables.push(Variable {
                two_valued: true,
                reference: commonest == Some(code as usize),
                coded: counts.len() > FEW_LEVELS,
                ..Variable::new(name, Transform::Indicator { code }, share, deviation, stage)
            });
        }
    }
    variables
}
