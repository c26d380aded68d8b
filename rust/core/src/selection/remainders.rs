//! The products of what a regression leaves of some regressors.
//!
//! It leaves `b − Sᵀx` of the open regressors `b`, where `S` holds their slopes on the terms `x` that are in. So
//! a matrix `M` of products becomes `M_bb − SᵀH − HᵀS`, with `H = M_xb − ½ M_xx S`. A test reads only the
//! diagonal of that, and a term that enters reads only its own row, so the rest is never made.

use ndarray::linalg::general_mat_mul;
use ndarray::{Array1, Array2, ArrayView1};

use crate::kernels::block;

pub struct Remainders<'a> {
    matrix: &'a Array2<f64>,
    /// `H`, with a row for each term that is in.
    halves: Array2<f64>,
    /// The square of each open regressor's remainder.
    pub squares: Array1<f64>,
}

/// Single precision can overflow on the powers of an outlier.
fn finite(product: f64) -> f64 {
    if product.is_finite() { product } else { 0.0 }
}

impl<'a> Remainders<'a> {
    pub fn new(matrix: &'a Array2<f64>, inside: &[usize], open: &[usize], slopes: &Array2<f64>) -> Self {
        let mut halves = block(matrix, inside, open).mapv_into(finite);
        general_mat_mul(-0.5, &block(matrix, inside, inside).mapv_into(finite), slopes, 1.0, &mut halves);
        let mut squares: Array1<f64> = open.iter().map(|&own| finite(matrix[[own, own]])).collect();
        for (slopes, half) in slopes.rows().into_iter().zip(halves.rows()) {
            take_out(&mut squares, slopes, half);
        }
        Self { matrix, halves, squares }
    }

    /// The products of the remainder at one `place` in `open` with all of them.
    pub fn products(&self, place: usize, open: &[usize], slopes: &Array2<f64>) -> Array1<f64> {
        let own = self.matrix.row(open[place]);
        let mut products: Array1<f64> = open.iter().map(|&other| finite(own[other])).collect();
        for (slopes, half) in slopes.rows().into_iter().zip(self.halves.rows()) {
            products.scaled_add(-slopes[place], &half);
            products.scaled_add(-half[place], &slopes);
        }
        products[place] = self.squares[place];
        products
    }

    /// Takes in the remainder at `place`, which has these `products`, and on which the others have these `slopes`.
    pub fn enter(&mut self, place: usize, mut products: Array1<f64>, slopes: ArrayView1<f64>) {
        products.scaled_add(-0.5 * self.squares[place], &slopes);
        take_out(&mut self.squares, slopes, products.view());
        self.halves.push_row(products.view()).expect("it has an entry for each open regressor");
    }
}

fn take_out(squares: &mut Array1<f64>, slopes: ArrayView1<f64>, half: ArrayView1<f64>) {
    ndarray::Zip::from(squares)
        .and(slopes)
        .and(half)
        .for_each(|square, slope, half| *square -= 2.0 * slope * half);
}

#[cfg(test)]
mod tests {
    use ndarray::array;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn they_are_the_products_of_the_residuals(values in prop::collection::vec(-1.0..1.0_f64, 6 * 4 + 6)) {
            let rows = Array2::from_shape_vec((6, 4), values[..24].to_vec()).unwrap();
            let matrix = rows.t().dot(&rows);
            let open = [1, 2, 3];
            // The algebra holds for any slopes, since a robust test takes them from another matrix.
            let mut slopes = array![[values[24], values[25], values[26]]];
            let later = array![values[27], values[28], values[29]];
            let mut found = Remainders::new(&matrix, &[0], &open, &slopes);
            found.enter(1, found.products(1, &open, &slopes), later.view());

            let mut left = Array2::from_shape_fn((6, 3), |(i, j)| rows[[i, open[j]]] - slopes[[0, j]] * rows[[i, 0]]);
            left = Array2::from_shape_fn((6, 3), |(i, j)| left[[i, j]] - later[j] * left[[i, 1]]);
            slopes.push_row(later.view()).unwrap();
            for (place, expected) in left.t().dot(&left).rows().into_iter().enumerate() {
                let gaps = found.products(place, &open, &slopes) - expected;
                prop_assert!(gaps.iter().all(|gap| gap.abs() < 1e-12));
            }
        }
    }
}
