//! The number of points at each squared distance, and the products of such series.

use std::collections::BTreeMap;

use dashu_int::IBig;
use dashu_ratio::RBig;

use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::Result;
use crate::numeric::integer::{bit_length, common_step};
use crate::numeric::number::Number;
use crate::numeric::wide::Wide;
use crate::numeric::{memory, polynomial};

/// The memory of one squared distance with a small count, in the tables and in the answer.
const BYTES_PER_TERM: f64 = 300.0;

#[derive(Clone)]
pub struct Counts {
    /// The index k stands for the squared distance `offset + k step`.
    pub offset: RBig,
    pub step: RBig,
    /// Rising indices, each with a count that is not zero.
    pub terms: Vec<(IBig, IBig)>,
}

/// What is known of a series before it is counted.
#[derive(Clone, Copy)]
pub struct Extent {
    /// The indices that could occur, those that do, and the bits of a count.
    pub length: f64,
    pub terms: f64,
    pub bits: f64,
}

impl Extent {
    /// The work of a product with this length: term by term, and as dense series.
    fn ways(self, other: Self, length: f64) -> [f64; 2] {
        let bits = self.bits + other.bits + length.log2();
        // A long product holds several copies of its factors.
        let fits = memory::require(length * (150.0 + 2.0 * bits), "the series").is_ok();
        [
            self.terms * other.terms * cost::SORTED_TERM,
            if fits { cost::series_product(length, bits) } else { f64::INFINITY },
        ]
    }

    /// The extent of a product with this length, and its work.
    pub fn times(self, other: Self, length: f64) -> (Self, f64) {
        let pairs = self.terms * other.terms;
        let bits = self.bits + other.bits + (pairs / length).max(1.0).log2();
        let [sparse, dense] = self.ways(other, length);
        (Self { length, terms: pairs.min(length), bits }, sparse.min(dense))
    }

    pub fn fits(self) -> bool {
        memory::require(self.terms * (BYTES_PER_TERM + self.bits), "the series").is_ok()
    }
}

impl Counts {
    /// One point, at this squared distance.
    pub fn single(norm2: RBig) -> Self {
        Self { offset: norm2, step: RBig::ONE, terms: vec![(IBig::ZERO, IBig::ONE)] }
    }

    /// From the count at each index from `first` on.
    pub fn dense(step: RBig, first: &IBig, counts: impl IntoIterator<Item = IBig>) -> Self {
        let terms = counts.into_iter().enumerate().filter(|(_, count)| !count.is_zero());
        Self { offset: RBig::ZERO, step, terms: terms.map(|(place, count)| (first + place, count)).collect() }
    }

    /// Without the terms past `top`.
    pub fn up_to(mut self, top: &RBig) -> Self {
        let last = ((top - &self.offset) / &self.step).floor();
        self.terms.truncate(self.terms.partition_point(|(index, _)| *index <= last));
        self
    }

    pub fn total(&self) -> IBig {
        self.terms.iter().map(|(_, count)| count).sum()
    }

    pub fn norms2(&self) -> Vec<Number> {
        let Self { offset, step, terms } = self;
        let norm2 = |(index, _): &(IBig, IBig)| match offset.is_int() && step.is_int() {
            true => Number::integer(offset.numerator() + step.numerator() * index),
            false => Number::exact(offset + step * index),
        };
        terms.iter().map(norm2).collect()
    }

    /// The counts at `first + k step` for k below `length`, where `first` is the least squared distance. The step must
    /// divide the gap between any two.
    pub fn spread(&self, step: &RBig, length: usize) -> Vec<IBig> {
        let (stretch, shrink) = (&self.step / step).into_parts();
        let mut counts = vec![IBig::ZERO; length];
        for (index, count) in &self.terms {
            let place = usize::try_from((index - &self.terms[0].0) * &stretch / &shrink).ok();
            place.and_then(|place| counts.get_mut(place)).into_iter().for_each(|own| own.clone_from(count));
        }
        counts
    }

    fn extent(&self) -> Extent {
        let bits = self.terms.iter().map(|(_, count)| bit_length(count)).max().unwrap_or(0);
        Extent { length: 0.0, terms: self.terms.len() as f64, bits: bits as f64 }
    }

    /// The series of an orthogonal sum, up to `top`.
    pub fn times(&self, other: &Self, top: &RBig, control: &Control) -> Result<Self> {
        control.check()?;
        let step = common_step(&self.step, &other.step);
        let offset = &self.offset + &other.offset;
        let [own, others] = [self, other].map(|series| (&series.step / &step).floor());
        let last = ((top - &offset) / &step).floor();
        let first = self.terms.first().zip(other.terms.first()).map(|(a, b)| &a.0 * &own + &b.0 * &others);
        let Some(first) = first.filter(|first| *first <= last) else {
            return Ok(Self { offset, step, terms: Vec::new() });
        };
        let length = Wide::from(&(&last - &first)).to_f64() + 1.0;
        let [sparse, dense] = self.extent().ways(other.extent(), length);
        if dense < sparse {
            let length = length as usize;
            let spread = self.spread(&step, length);
            let second = (!std::ptr::eq(self, other)).then(|| other.spread(&step, length));
            let counts = polynomial::product(&spread, second.as_ref().unwrap_or(&spread), length);
            return Ok(Self { offset, ..Self::dense(step, &first, counts) });
        }
        let mut terms = BTreeMap::<IBig, IBig>::new();
        for (index, count) in &self.terms {
            control.check()?;
            let before = index * &own;
            let sums = other.terms.iter().map(|(index, extra)| (&before + index * &others, extra));
            for (index, extra) in sums.take_while(|(index, _)| *index <= last) {
                *terms.entry(index).or_default() += count * extra;
            }
        }
        Ok(Self { offset, step, terms: terms.into_iter().collect() })
    }
}
