//! Inputs near the end of some range, and options that combine, each with its right value.

use thetasum::Status::Bounded;
use thetasum::{Lattice, Matrix};

use crate::truth::*;

#[test]
fn blocks_are_reduced_in_any_order_of_their_vectors() {
    let rows = [[10, 0, 0, 0], [0, 10, 0, 0], [0, 5, 9, 0], [1, 0, 0, 9]];
    for order in (0..256).map(|k| [k % 4, k / 4 % 4, k / 16 % 4, k / 64]) {
        if (0..4).all(|i| order.contains(&i)) {
            let basis = order.map(|i| rows[i]);
            let gram = basis.map(|a| basis.map(|b| (0..4).map(|k| a[k] * b[k]).sum::<i32>()));
            for lattice in [Lattice::from_basis(basis), Lattice::from_gram(Matrix::from(gram))] {
                let theta = lattice.unwrap().gaussian().sigma(5).theta(&options()).unwrap();
                assert_holds(&theta, Bounded, 3.134_985_408_027_7f64.ln(), 1e-12, 1e-13);
            }
        }
    }
}
