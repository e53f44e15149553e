//! A value of any size with bounds on both sides.

use std::ops::{Add, Mul};

use super::wide::Wide;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Interval {
    pub lower: Wide,
    /// The best guess, between the bounds.
    pub value: Wide,
    pub upper: Wide,
}

impl Interval {
    /// A bound that is NaN is no bound, and a value that is NaN gives way to the point nearest to 0.
    pub fn new(lower: impl Into<Wide>, value: impl Into<Wide>, upper: impl Into<Wide>) -> Self {
        let known = |number: Wide, otherwise: Wide| if number.is_nan() { otherwise } else { number };
        let lower = known(lower.into(), -Wide::INFINITY);
        let upper = known(upper.into(), Wide::INFINITY);
        Self { lower, value: known(value.into(), Wide::ZERO).max(lower).min(upper), upper }
    }

    pub fn exact(value: impl Into<Wide>) -> Self {
        let value = value.into();
        Self::new(value, value, value)
    }

    pub fn around(value: impl Into<Wide>, radius: impl Into<Wide>) -> Self {
        let value = value.into();
        let radius = radius.into();
        Self::new(value - radius, value, value + radius)
    }

    pub fn from_logs(lower: f64, value: f64, upper: f64) -> Self {
        Self::new(Wide::exp(lower), Wide::exp(value), Wide::exp(upper))
    }

    /// The larger distance from the value to a bound, in the logarithm; infinite if the sign is open.
    pub fn relative_error(self) -> f64 {
        if self.lower == self.upper {
            0.0
        } else if self.lower > Wide::ZERO || self.upper < Wide::ZERO {
            let errors = [self.upper / self.value, self.value / self.lower].map(|ratio| ratio.ln().abs());
            if errors.iter().any(|error| error.is_nan()) { f64::INFINITY } else { errors[0].max(errors[1]) }
        } else {
            f64::INFINITY
        }
    }

    /// Moves both bounds outward by a factor of `exp(error)`.
    pub fn widened(self, error: f64) -> Self {
        let error = if error.is_nan() { f64::INFINITY } else { error };
        self * Self::from_logs(-error, 0.0, error)
    }

    /// What both intervals allow, with this one's value; `None` if they contradict each other.
    pub fn within(self, other: Self) -> Option<Self> {
        let lower = self.lower.max(other.lower);
        let upper = self.upper.min(other.upper);
        (lower <= upper).then(|| Self::new(lower, self.value, upper))
    }

    /// This part over the whole that holds it, from 0 to 1.
    pub fn share_of(self, whole: Self) -> Self {
        if whole.lower > Wide::ZERO {
            let inverse =
                Self::new(Wide::ONE / whole.upper, Wide::ONE / whole.value, Wide::ONE / whole.lower);
            (self * inverse).map(|end| end.min(Wide::ONE).max(Wide::ZERO))
        } else {
            Self::new(0.0, 0.0, 1.0)
        }
    }

    /// The image under an increasing function.
    pub fn map(self, function: impl Fn(Wide) -> Wide) -> Self {
        Self::new(function(self.lower), function(self.value), function(self.upper))
    }
}

impl Mul for Interval {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        let corners = [
            self.lower * other.lower,
            self.lower * other.upper,
            self.upper * other.lower,
            self.upper * other.upper,
        ];
        let value = self.value * other.value;
        Self::new(
            corners.into_iter().fold(value, Wide::min),
            value,
            corners.into_iter().fold(value, Wide::max),
        )
    }
}

impl Mul<Wide> for Interval {
    type Output = Self;

    fn mul(self, factor: Wide) -> Self {
        self * Self::exact(factor)
    }
}

impl Add for Interval {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        // A sum can be far more tightly bounded than a double holds it, so its own rounding counts.
        let lower = self.lower + other.lower;
        let upper = self.upper + other.upper;
        let rounding = |bound: Wide| bound.abs() * (2.0 * f64::EPSILON);
        Self::new(lower - rounding(lower), self.value + other.value, upper + rounding(upper))
    }
}

/// A double with an error on either side.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Measured {
    pub value: f64,
    pub error: f64,
}

impl Measured {
    pub const UNKNOWN: Self = Self { value: 0.0, error: f64::INFINITY };

    pub fn new(value: f64, error: f64) -> Self {
        Self { value, error }
    }
}

impl Add for Measured {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self::new(self.value + other.value, self.error + other.error)
    }
}
