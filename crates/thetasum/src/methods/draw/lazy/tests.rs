//! The branch in high precision is forced, and must give the right law.

use std::cell::Cell;

use super::line::{Lanes, Line};
use super::*;
use crate::numeric::gauss1d::{log_mass, log_peak};
use crate::numeric::random::Streams;

thread_local! {
    pub static IS_FORCED: Cell<bool> = const { Cell::new(false) };
}

pub fn forced<T>(work: impl FnOnce() -> T) -> T {
    IS_FORCED.set(true);
    let result = work();
    IS_FORCED.set(false);
    result
}

#[test]
fn the_forced_branch_draws_integers_in_proportion() {
    for (scale, rejects) in [(0.02, false), (0.5, false), (3.0, true)] {
        let mut rng = Streams::new(1).rng(0);
        let mut coins = Coins::new(&mut rng);
        let mut drawn = Vec::new();
        for _ in 0..50 {
            let (mut integers, mut are_alive) = ([0.0; 64], [true; 64]);
            let lanes = Lanes { centers: &[7.4; 64], integers: &mut integers, are_alive: &mut are_alive };
            let exact = |_, bits| Ok([scale, 7.4].map(|own| Ball::double(own).rounded(bits)));
            forced(|| Line::new(scale, rejects).draw(lanes, 0.0, &mut coins, &exact)).unwrap();
            drawn.extend(integers.into_iter().zip(are_alive).filter(|pair| pair.1).map(|pair| pair.0));
        }
        let misfit = |center: f64| {
            let log_total = if rejects { log_peak(scale) } else { log_mass(scale, center) };
            let cell = |k: f64| {
                (
                    drawn.iter().filter(|&&x| x == k).count() as f64,
                    3200.0 * (-scale * (k - center).powi(2) - log_total).exp(),
                )
            };
            let cells: Vec<_> = (-30..45).map(|k| cell(k.into())).filter(|cell| cell.1 > 10.0).collect();
            cells.iter().map(|(seen, due)| (seen - due).powi(2) / due).sum::<f64>() / cells.len() as f64
        };
        assert!(misfit(7.4) < 2.5 && misfit(7.4 + 0.2 / scale.sqrt()) > 4.0, "scale {scale}");
    }
}
