//! Running statistics of positive weights, in constant memory.

use std::sync::{Arc, Mutex};

use statrs::distribution::{ContinuousCDF, Normal, StudentsT};

use super::elementary::exp;
use super::interval::Measured;
use super::simd::dispatch;
use super::{largest, log_sum_exp, sum_in_place};

/// How many of the largest weights are kept for the tail index.
const TAIL: usize = 400;

#[derive(Clone, Debug, Default)]
pub struct Tally {
    count: f64,
    /// The moments are those of `weight / exp(shift)`.
    shift: f64,
    mean: f64,
    /// Sums of squared and cubed deviations from the mean.
    squares: f64,
    cubes: f64,
    /// The logarithms of the largest weights, in descending order.
    tail: Vec<f64>,
}

impl Tally {
    pub fn of(mut logs: Vec<f64>) -> Self {
        let count = logs.len() as f64;
        let shift = largest(logs.iter().copied()).max(f64::MIN);
        if logs.is_empty() {
            return Self::default();
        }
        let (mean, squares, cubes) = dispatch!(simd => {
            let mut weights = logs.clone();
            let mut scratch = logs.clone();
            for (weight, copy) in weights.iter_mut().zip(&mut scratch) {
                *weight = if *weight > f64::NEG_INFINITY { exp(simd, *weight - shift) } else { 0.0 };
                *copy = *weight;
            }
            let mean = sum_in_place(&mut scratch) / count;
            for (cube, square) in weights.iter_mut().zip(&mut scratch) {
                *square = (*cube - mean) * (*cube - mean);
                *cube = *square * (*cube - mean);
            }
            (mean, sum_in_place(&mut scratch), sum_in_place(&mut weights))
        });
        keep_largest(&mut logs);
        Self { count, shift, mean, squares, cubes, tail: logs }
    }

    pub fn merge(&mut self, mut other: Self) {
        if self.count == 0.0 || other.count == 0.0 {
            if self.count == 0.0 {
                *self = other;
            }
            return;
        }
        let shift = self.shift.max(other.shift);
        self.rescale(shift);
        other.rescale(shift);
        let a = self.count;
        let b = other.count;
        let gap = other.mean - self.mean;
        self.count = a + b;
        self.cubes += other.cubes
            + gap.powi(3) * a * b * (a - b) / self.count.powi(2)
            + 3.0 * gap * (a * other.squares - b * self.squares) / self.count;
        self.squares += other.squares + gap * gap * a * b / self.count;
        self.mean += gap * b / self.count;
        self.tail.append(&mut other.tail);
        keep_largest(&mut self.tail);
    }

    fn rescale(&mut self, shift: f64) {
        let factor = (self.shift - shift).exp();
        self.shift = shift;
        self.mean *= factor;
        self.squares *= factor.powi(2);
        self.cubes *= factor.powi(3);
    }

    pub fn count(&self) -> f64 {
        self.count
    }

    pub fn log_mean(&self) -> f64 {
        self.shift + self.mean.ln()
    }

    /// The logarithms of the largest weights, in descending order.
    pub fn tail(&self) -> &[f64] {
        &self.tail
    }

    /// One weight's variance over its squared mean; infinite while that is unknown.
    pub fn relative_variance(&self) -> f64 {
        if self.count < 2.0 || self.mean == 0.0 {
            return f64::INFINITY;
        }
        self.squares / (self.count - 1.0) / self.mean.powi(2)
    }

    /// The standard error of the mean, relative to it.
    pub fn standard_error(&self) -> f64 {
        (self.relative_variance() / self.count).sqrt()
    }

    /// The skewness of the mean.
    pub fn skewness(&self) -> f64 {
        let skewness = self.cubes / self.squares.powf(1.5);
        if skewness.is_finite() { skewness } else { 0.0 }
    }

    /// The largest weight over the mean.
    pub fn peak_ratio(&self) -> f64 {
        self.tail.first().map_or(f64::INFINITY, |top| (top - self.log_mean()).exp())
    }

    /// Pareto k̂, the shape of the weights' upper tail (Zhang and Stephens, 2009). Their variance is
    /// infinite from 1/2 on, and their mean from 1 on. `None` if the tail is too short or too flat to fit.
    pub fn pareto_k(&self) -> Option<f64> {
        let length = ((self.count / 5.0).min(3.0 * self.count.sqrt()) as usize).min(TAIL - 1);
        let cut = (self.tail.get(length)? - self.shift).exp();
        let excess: Vec<f64> =
            self.tail[..length].iter().rev().map(|log| (log - self.shift).exp() - cut).collect();
        let quartile = *excess.get(length / 4).filter(|&&quartile| length >= 20 && quartile > 1e-9 * cut)?;
        let size = length as f64;
        let shape = |rate: f64| excess.iter().map(|x| (-rate * x).ln_1p()).sum::<f64>() / size;
        let rates: Vec<f64> = (0..50)
            .map(|j| {
                1.0 / excess[length - 1] + (1.0 - (50.0 / (f64::from(j) + 0.5)).sqrt()) / (3.0 * quartile)
            })
            .collect();
        let likelihoods: Vec<f64> =
            rates.iter().map(|&rate| size * ((-rate / shape(rate)).ln() - shape(rate) - 1.0)).collect();
        let total = log_sum_exp(&likelihoods);
        let rate: f64 = rates.iter().zip(&likelihoods).map(|(rate, log)| rate * (log - total).exp()).sum();
        Some(shape(rate)).filter(|k| k.is_finite())
    }
}

/// An estimate of the logarithm of a sum with its standard error, and whether its own diagnostics passed.
#[derive(Clone, Copy)]
pub struct Witness {
    pub log: Measured,
    pub has_passed: bool,
}

/// Independent estimates of one sum. Clones share the list.
pub type Witnesses = Arc<Mutex<Vec<Witness>>>;

fn keep_largest(logs: &mut Vec<f64>) {
    if logs.len() > TAIL {
        logs.select_nth_unstable_by(TAIL, |a, b| b.total_cmp(a));
        logs.truncate(TAIL);
    }
    logs.sort_by(|a, b| b.total_cmp(a));
}

/// How many standard errors a mean of `count` normal values exceeds, on either side, with probability `risk`.
pub fn critical_value(risk: f64, count: f64) -> f64 {
    match StudentsT::new(0.0, 1.0, count - 1.0) {
        Ok(law) if count < 2000.0 => -law.inverse_cdf(risk / 2.0),
        Ok(_) => -Normal::standard().inverse_cdf(risk / 2.0),
        Err(_) => f64::INFINITY,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pareto_logs(k: f64, count: u32) -> Vec<f64> {
        (0..count).map(|i| -k * ((f64::from(i * 7919 % count) + 0.5) / f64::from(count)).ln()).collect()
    }

    #[test]
    fn merging_equals_one_pass() {
        let logs = pareto_logs(0.3, 3000);
        let (whole, mut parts) = (Tally::of(logs.clone()), Tally::default());
        logs.chunks(700).for_each(|chunk| parts.merge(Tally::of(chunk.to_vec())));
        assert!((whole.log_mean() - parts.log_mean()).abs() < 1e-14);
        assert!((whole.relative_variance() - parts.relative_variance()).abs() < 1e-13);
        assert!((whole.skewness() - parts.skewness()).abs() < 1e-13);
        assert_eq!(whole.tail, parts.tail);
        assert!((whole.log_mean() + 0.7f64.ln()).abs() < 1e-2);
    }

    #[test]
    fn the_tail_index_of_a_pareto_law_is_its_shape() {
        for k in [0.2, 0.5, 0.9] {
            assert!((Tally::of(pareto_logs(k, 20_000)).pareto_k().unwrap() - k).abs() < 0.05);
        }
        assert_eq!(Tally::of(vec![1.0; 1000]).pareto_k(), None);
    }

    #[test]
    fn critical_values_match_the_tables() {
        assert!((critical_value(0.01, 1e6) - 2.5758).abs() < 1e-3);
        assert!((critical_value(0.05, 11.0) - 2.2281).abs() < 1e-3);
    }
}
