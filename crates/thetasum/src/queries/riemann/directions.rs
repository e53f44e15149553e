//! The directions of the derivatives that are asked for together.

use num_complex::Complex;

use crate::call::error::{Error, Result};
use crate::numeric::largest;
use crate::numeric::quad::{ComplexQuad, Quad};
use crate::numeric::wide::Wide;

const MOST_ORDER: usize = 150;

/// The distinct directions, and for each request how often it takes each.
pub struct Directions<T> {
    pub directions: Vec<Vec<Complex<T>>>,
    pub counts: Vec<Vec<u32>>,
}

impl<T: PartialEq> Directions<T> {
    pub fn new(requests: impl Iterator<Item = Result<Vec<Vec<Complex<T>>>>>) -> Result<Self> {
        let mut directions = Vec::<Vec<Complex<T>>>::new();
        let mut taken = Vec::new();
        for request in requests {
            let own = request?;
            if own.len() > MOST_ORDER {
                return Err(Error::limit(format!(
                    "a derivative of order {} is past the limit of {MOST_ORDER}",
                    own.len()
                )));
            }
            let place = |direction: Vec<Complex<T>>| {
                directions.iter().position(|known| *known == direction).unwrap_or_else(|| {
                    directions.push(direction);
                    directions.len() - 1
                })
            };
            taken.push(own.into_iter().map(place).collect::<Vec<_>>());
        }
        let counts = |own: &Vec<usize>| {
            (0..directions.len()).map(|k| own.iter().filter(|&&l| l == k).count() as u32).collect()
        };
        let counts = taken.iter().map(counts).collect();
        Ok(Self { directions, counts })
    }
}

impl Directions<Quad> {
    /// Brings short directions to about length 1, since their products would underflow within the sum. For each
    /// request it gives the power of two that takes the value back.
    pub fn lengthen(&mut self) -> Vec<f64> {
        const SHORT: f64 = 1.0 / 16.0;
        let lengthen = |direction: &mut Vec<ComplexQuad>| {
            let size = largest(direction.iter().flat_map(|entry| [entry.re.0.abs(), entry.im.0.abs()]));
            let shift = if size > 0.0 && size < SHORT { size.log2().floor() } else { 0.0 };
            for part in direction.iter_mut().flat_map(|entry| [&mut entry.re, &mut entry.im]) {
                [part.0, part.1] = [part.0, part.1].map(|x| Wide::from(x).shifted(-shift).to_f64());
            }
            shift
        };
        let shifts: Vec<f64> = self.directions.iter_mut().map(lengthen).collect();
        let total = |counts: &Vec<u32>| {
            counts.iter().zip(&shifts).map(|(&count, shift)| f64::from(count) * shift).sum()
        };
        self.counts.iter().map(total).collect()
    }
}
