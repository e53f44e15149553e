//! From coefficients of the reduced basis back to the user's vectors.

use std::sync::Arc;

use dashu_int::IBig;
use dashu_ratio::RBig;
use faer::{Mat, MatRef};

use super::reduced::{Frame, Reduced};
use crate::call::control::Control;
use crate::call::error::Result;
use crate::numeric::integer::{Integers, add_multiple};
use crate::numeric::matrix::{Entries, Matrix};
use crate::numeric::number::Number;
use crate::numeric::wide::Wide;
use crate::numeric::{EXACT_INTEGERS, dense, largest};

/// The map `x ↦ x rows / divisor`.
#[derive(Default)]
pub struct Axes {
    /// `None` for the identity.
    rows: Option<Integers>,
    /// `None` for 1.
    divisor: Option<Wide>,
    /// The same exactly, if it divides the image of every lattice point.
    whole_divisor: Option<IBig>,
    /// The same exactly, if it is rational.
    denominator: Option<IBig>,
    /// The transposed rows in doubles, without the divisor's power of two.
    columns: Option<Mat<f64>>,
    /// The largest sum of sizes in a row of those.
    growth: f64,
}

impl Axes {
    pub(super) fn new(frame: &Frame) -> Self {
        let divisor = match frame {
            Frame::Space { denominator, radicand, .. } if !(denominator.is_one() && radicand.is_one()) => {
                Some(Wide::from(denominator.as_ibig()) * Wide::from(radicand.as_ibig()).sqrt())
            }
            _ => None,
        };
        let denominator = match frame {
            Frame::Space { denominator, radicand, .. } if radicand.is_one() => {
                Some(denominator.clone().into())
            }
            _ => None,
        };
        Self { denominator, ..Self::of(frame.rows().cloned(), divisor) }
    }

    fn of(rows: Option<Integers>, divisor: Option<Wide>) -> Self {
        let shift = divisor.map_or(0.0, Wide::exponent);
        let columns = rows.as_ref().map(|rows| rows.to_floats(shift).transpose().to_owned());
        let growth = largest(columns.iter().flat_map(Mat::row_iter).map(|row| row.norm_l1()));
        Self { rows, divisor, whole_divisor: None, denominator: None, columns, growth }
    }

    /// For a lattice of vectors x that are all mapped to integers.
    pub(super) fn onto_integers(rows: Integers, divisor: IBig) -> Self {
        let own = Self::of(Some(rows), Some(Wide::from(&divisor)));
        Self { whole_divisor: Some(divisor), ..own }
    }

    pub fn is_integer(&self) -> bool {
        self.divisor.is_none() || self.whole_divisor.is_some()
    }
}

/// The map `x ↦ (origin + x rows) / divisor`.
#[derive(Clone)]
pub struct Embedding {
    axes: Arc<Axes>,
    origin: Vec<IBig>,
    /// The origin and the divisor in doubles, both without the divisor's power of two.
    start: Vec<f64>,
    divisor: f64,
    /// Coefficients up to this size give exact integers in doubles.
    exact_reach: f64,
}

impl Reduced {
    /// The basis as the user sees it, by rows.
    pub fn vectors(&self) -> Matrix {
        let embedding = self.embedding(&vec![IBig::ZERO; self.rank]);
        embedding
            .points(Mat::identity(self.rank, self.rank).as_ref())
            .into_matrix(self.rank, embedding.dimension())
    }

    /// The embedding of coefficients that are counted from the lattice point `whole`.
    pub fn embedding(&self, whole: &[IBig]) -> Embedding {
        Embedding::new(
            self.frame.rows().map_or(whole.to_vec(), |rows| rows.combination(whole)),
            self.axes().clone(),
        )
    }
}

impl Embedding {
    pub fn new(origin: Vec<IBig>, axes: Arc<Axes>) -> Self {
        let shift = axes.divisor.map_or(0.0, Wide::exponent);
        let start: Vec<f64> = origin.iter().map(|x| Wide::from(x).shifted(-shift).to_f64()).collect();
        let unit = Wide::ONE.shifted(-shift).to_f64();
        let room = EXACT_INTEGERS / 2.0 * unit - largest(start.iter().map(|x| x.abs()));
        let exact_reach = if unit * EXACT_INTEGERS > 2.0 { room / axes.growth.max(unit) } else { 0.0 };
        let divisor = axes.divisor.map_or(1.0, |divisor| divisor.shifted(-shift).to_f64());
        Self { axes, origin, start, divisor, exact_reach }
    }

    /// This map after `inner`, whose points are integers. They are joined exactly, so nothing cancels between them.
    pub fn after(&self, inner: &Self, control: &Control) -> Result<Self> {
        let mut origin = self
            .axes
            .rows
            .as_ref()
            .map_or_else(|| inner.origin.clone(), |rows| rows.combination(&inner.origin));
        let inner_divisor = inner.axes.whole_divisor.as_ref();
        add_multiple(&mut origin, inner_divisor.unwrap_or(&IBig::ONE), &self.origin);
        let axes = match (&inner.axes.rows, &self.axes.rows) {
            (Some(first), Some(second)) => {
                let rows = first.times(second, control)?;
                Arc::new(match (inner_divisor, self.axes.divisor) {
                    (Some(whole), None) => Axes::onto_integers(rows, whole.clone()),
                    (whole, own) => Axes {
                        denominator: self
                            .axes
                            .denominator
                            .as_ref()
                            .map(|own| own * whole.unwrap_or(&IBig::ONE)),
                        ..Axes::of(Some(rows), own.map(|own| whole.map_or(own, |whole| own * whole)))
                    },
                })
            }
            (None, _) => self.axes.clone(),
            (_, None) => inner.axes.clone(),
        };
        Ok(Self::new(origin, axes))
    }

    /// The length of a point.
    pub fn dimension(&self) -> usize {
        self.origin.len()
    }

    pub fn is_integer(&self) -> bool {
        self.axes.is_integer()
    }

    pub fn is_rational(&self) -> bool {
        self.is_integer() || self.axes.denominator.is_some()
    }

    /// Whether points with coefficients up to `reach` fit 64-bit integers.
    pub fn fits_i64(&self, reach: f64) -> bool {
        self.reach(reach) < 9e18
    }

    /// A bound on the entries of an integer point whose coefficients are up to `reach`.
    pub fn reach(&self, reach: f64) -> f64 {
        let start = &self.start;
        let columns = &self.axes.columns;
        let growth = |j: usize| columns.as_ref().map_or(1.0, |columns| columns.row(j).norm_l1());
        largest((0..start.len()).map(|j| start[j].abs() + reach * growth(j))) / self.divisor
    }

    /// The images of the columns of `directions`, without the origin.
    pub fn directions(&self, directions: MatRef<'_, f64>) -> Mat<f64> {
        let mut images = self.product(directions);
        if self.axes.divisor.is_some() {
            images /= self.divisor;
        }
        images
    }

    fn product(&self, coefficients: MatRef<'_, f64>) -> Mat<f64> {
        let columns = self.axes.columns.as_ref();
        columns.map_or_else(
            || coefficients.to_owned(),
            |columns| dense::small_product(columns.as_ref(), coefficients),
        )
    }

    /// The images of the columns of `coefficients`, one after another, in doubles.
    pub fn approximate(&self, coefficients: MatRef<'_, f64>) -> Vec<f64> {
        let Self { start, divisor, .. } = self;
        let images = self.product(coefficients);
        let mut points = Vec::with_capacity(start.len() * images.ncols());
        for column in 0..images.ncols() {
            points.extend(
                images.col_as_slice(column).iter().zip(start).map(|(x, start)| (x + start) / divisor),
            );
        }
        points
    }

    /// For each coordinate of the image, the sum of the sizes of its terms.
    pub fn magnitudes(&self, coefficients: &[f64]) -> Vec<f64> {
        let own = self.spreads(coefficients).into_iter().zip(&self.start);
        own.map(|(spread, start)| spread + start.abs() / self.divisor).collect()
    }

    /// The same without the origin: the most by which errors of these sizes move each coordinate.
    pub fn spreads(&self, sizes: &[f64]) -> Vec<f64> {
        let Some(columns) = &self.axes.columns else { return sizes.iter().map(|size| size.abs()).collect() };
        let mut sums = vec![0.0; self.dimension()];
        for (i, size) in sizes.iter().enumerate() {
            let entries = sums.iter_mut().zip(columns.col_as_slice(i)).filter(|(_, entry)| **entry != 0.0);
            entries.for_each(|(sum, entry)| *sum += (size * entry).abs() / self.divisor);
        }
        sums
    }

    /// The variance of each coordinate, for independent coefficients with these standard deviations.
    pub fn variances(&self, deviations: &[f64]) -> Vec<f64> {
        let of_row = |j: usize| match &self.axes.columns {
            Some(columns) => {
                columns.row(j).iter().zip(deviations).map(|(x, own)| (x * own / self.divisor).powi(2)).sum()
            }
            None => deviations[j].powi(2),
        };
        (0..self.dimension()).map(of_row).collect()
    }

    /// The points whose whole coefficients are the columns, one after another. Integers come out exact.
    pub fn points(&self, coefficients: MatRef<'_, f64>) -> Entries {
        if !self.is_integer() || coefficients.norm_max() < self.exact_reach {
            return self.approximate(coefficients).into();
        }
        self.exact_points(&Integers::from_floats(coefficients.transpose()))
    }

    /// The same for rows of any size. Only the points of an irrational lattice are rounded.
    pub fn exact_points(&self, coefficients: &Integers) -> Entries {
        let Axes { rows, divisor, whole_divisor, denominator, .. } = &*self.axes;
        let divided = |entry: IBig| match (divisor, whole_divisor, denominator) {
            (None, ..) => Number::integer(entry),
            (_, Some(whole), _) => Number::integer(entry / whole),
            (_, _, Some(denominator)) => Number::exact(RBig::from_parts_signed(entry, denominator.clone())),
            (Some(divisor), ..) => (Wide::from(&entry) / *divisor).to_f64().into(),
        };
        let point = |x: &Vec<IBig>| {
            let mut point = rows.as_ref().map_or_else(|| x.clone(), |rows| rows.combination(x));
            add_multiple(&mut point, &IBig::ONE, &self.origin);
            point.into_iter().map(divided)
        };
        coefficients.rows.iter().flat_map(point).collect()
    }

    /// One point, as a row.
    pub fn point(&self, coefficients: &[f64]) -> Matrix {
        self.points(MatRef::from_column_major_slice(coefficients, coefficients.len(), 1))
            .into_matrix(1, self.dimension())
    }
}
