//! One lattice and width, for many centers.

use dashu_int::IBig;
use dashu_ratio::RBig;
use faer::Mat;
use faer::linalg::solvers::DenseSolveCore;

use super::theta::{Coverage, Logs, Theta};
use crate::call::control::Control;
use crate::call::error::{Error, Result};
use crate::call::options::{Method, Options};
use crate::lattice::reduced::{Frame, Reduced};
use crate::methods::enumerate::plane::Plane;
use crate::methods::offer::Goal;
use crate::numeric::allowance::Rounding;
use crate::numeric::matrix::Matrix;
use crate::numeric::number::binary_value;
use crate::numeric::random::Streams;
use crate::numeric::wide::Wide;
use crate::plan::sums;
use crate::queries::answer::{Report, Status};
use crate::queries::gaussian::Gaussian;

/// A lattice and a width, set up for the theta function at many centers. In dimensions 1 and 2 a new
/// center takes a fraction of a microsecond.
///
/// ```
/// use thetasum::{Lattice, Options};
/// let prepared = Lattice::from_gram([[2, 1], [1, 2]])?.gaussian().prepare(&Options::new())?;
/// assert!(prepared.theta(&[0.3, 0.3])?.value() < prepared.theta(&[0.0, 0.0])?.value());
/// # Ok::<(), thetasum::Error>(())
/// ```
pub struct PreparedTheta {
    gaussian: Gaussian,
    options: Options,
    seed: u64,
    /// For a center that is not zero.
    coverage: Coverage,
    planar: Option<Planar>,
    digest_ending: String,
}

/// A full lattice of dimension 1 or 2, in doubles.
struct Planar {
    plane: Plane,
    /// The reduced basis, each entry as a sum of two doubles.
    rows: [[(f64, f64); 2]; 2],
    /// Its inverse transpose.
    dual_rows: [[f64; 2]; 2],
    rounding: Rounding,
    /// The allowance in the logarithm for rounding the center's coefficients, over the root of the squared
    /// distance.
    center_error: f64,
}

impl Gaussian {
    /// Does the work that all centers share. This Gaussian's own center or phase is ignored.
    ///
    /// # Errors
    /// As for [`theta`](Self::theta).
    pub fn prepare(&self, options: &Options) -> Result<PreparedTheta> {
        Theta::require_method(options)?;
        self.ask(options, |sum, control| {
            let n = self.lattice.ambient_dimension();
            let gaussian = self.without_vectors().center(vec![0.5; n])?;
            let coverage = Coverage::of(&gaussian.sum()?, control)?;
            let is_plain =
                n <= 2 && !self.nonzero && matches!(options.method, Method::Auto | Method::Enumerate);
            let planar = if is_plain && self.lattice.asymmetry() == 0.0 {
                Planar::new(&*self.lattice.reduced(control)?, sum.scale)
            } else {
                None
            };
            Ok(PreparedTheta {
                digest_ending: sum.digest_ending(),
                gaussian,
                options: options.clone().seed(control.seed),
                seed: control.seed,
                coverage,
                planar,
            })
        })
    }
}

impl Planar {
    fn new(reduced: &Reduced, scale: Wide) -> Option<Self> {
        let n = reduced.rank;
        let forms = reduced.blocks.iter().map(|block| &block.form);
        let order: Vec<usize> = reduced.blocks.iter().flat_map(|block| block.members.clone()).collect();
        let gs_norms2: Vec<f64> = forms
            .clone()
            .flat_map(|form| &form.primal.gs_norms2)
            .map(|&gs_norm2| (gs_norm2 * scale).to_f64())
            .collect();
        let whole = forms.clone().find(|form| form.dimension() == 2);
        let denominator = if let Frame::Space { denominator, .. } = &reduced.frame {
            denominator.clone()
        } else {
            1u8.into()
        };
        let mut rows = [[(1.0, 0.0), (0.0, 0.0)], [(0.0, 0.0), (1.0, 0.0)]];
        for (level, j) in (0..n).flat_map(|level| (0..n).map(move |j| (level, j))) {
            let entry = reduced
                .frame
                .rows()
                .map_or(IBig::from(u8::from(order[level] == j)), |rows| rows.rows[order[level]][j].clone());
            let entry = RBig::from_parts(entry, denominator.clone());
            let high = entry.to_f64().value();
            rows[level][j] = (high, (entry - binary_value(high)).to_f64().value());
        }
        let basis = Mat::from_fn(2, 2, |i, j| rows[i][j].0);
        let inverse = basis.partial_piv_lu().inverse();
        let condition = basis.norm_l2() * inverse.norm_l2();
        let is_full = reduced.frame.rows().is_none_or(|rows| rows.columns == n);
        let center_error = 2.0 * f64::EPSILON * condition * gs_norms2.iter().sum::<f64>().sqrt();
        Some(Self {
            plane: Plane::new(gs_norms2, whole.map_or(0.0, |form| form.primal.upper[(0, 1)]))
                .filter(|_| is_full && condition < 1e3)?,
            dual_rows: [0, 1].map(|i| [0, 1].map(|j| inverse[(j, i)])),
            rounding: whole
                .map_or(Rounding::orthogonal(n).with_coupling(reduced.coupling()), |form| form.rounding),
            rows,
            center_error,
        })
    }

    /// The logarithm and its error; `None` for a center too large to reduce in doubles.
    fn log_sum(&self, center: &[f64]) -> Option<(f64, f64)> {
        let coefficients = |v: [f64; 2]| self.dual_rows.map(|dual| dual[0] * v[0] + dual[1] * v[1]);
        let mut rest = [center[0], center.get(1).copied().unwrap_or(0.0)];
        let whole = coefficients(rest).map(f64::round);
        if !whole.iter().all(|x| x.abs() < 1e12) {
            return None;
        }
        for (j, entry) in rest.iter_mut().enumerate() {
            // Every product and sum keeps its rounding error, so that a far center loses no digits.
            let mut errors = 0.0;
            for (x, (high, low)) in whole.into_iter().zip(self.rows.map(|row| row[j])) {
                let product = x * high;
                let before = *entry;
                *entry = before - product;
                let taken = before - *entry;
                errors +=
                    (before - (*entry + taken)) + (taken - product) - x.mul_add(high, -product) - x * low;
            }
            *entry += errors;
        }
        let (log, dist2) = self.plane.log_sum(coefficients(rest));
        Some((log, self.rounding.allowance(dist2 + log.abs()) + self.center_error * dist2.sqrt()))
    }
}

impl PreparedTheta {
    /// The sum of the weights about one center.
    ///
    /// # Errors
    /// If the center has the wrong length or is not finite.
    pub fn theta(&self, center: &[f64]) -> Result<Theta> {
        match self.planar_theta(center) {
            Some(theta) => Ok(theta),
            None => {
                self.gaussian.ask(&self.options, |_, control| self.general_theta(center.into(), 0, control))
            }
        }
    }

    /// The sum about each row of `centers`, in parallel. Each gets random numbers of its own, and the time
    /// limit is for all together.
    ///
    /// # Errors
    /// If the rows have the wrong length or are not finite and real.
    pub fn thetas(&self, centers: &Matrix) -> Result<Vec<Theta>> {
        centers.require_real("the centers")?;
        let n = self.gaussian.lattice.ambient_dimension();
        if centers.columns() != n {
            return Err(Error::invalid(format!(
                "each center has length {}, but it must have length {n}",
                centers.columns()
            )));
        }
        self.gaussian.ask(&self.options, |_, control| {
            control.pin_stage("summing for each center", centers.rows());
            let theta = |row: usize| {
                let quick = self
                    .planar_theta(&centers.values()[row * n..][..n])
                    .filter(|_| !centers.exceeds_doubles() && !centers.from_text);
                let theta = quick.map_or_else(
                    || self.general_theta(centers.row(row).unwrap_or_default(), row, control),
                    Ok,
                );
                control.finish_items(1);
                theta
            };
            // Large sums are parallel inside, and several at once would multiply the memory.
            if n <= 100 {
                control.try_map(centers.rows(), theta)
            } else {
                (0..centers.rows()).map(theta).collect()
            }
        })
    }

    fn planar_theta(&self, center: &[f64]) -> Option<Theta> {
        let planar = self.planar.as_ref().filter(|_| center.len() == self.coverage.dimension)?;
        let (log, error) =
            planar.log_sum(center).filter(|&(_, error)| error <= self.options.rel_tol.unwrap_or(1e-9))?;
        Some(Theta {
            logs: Logs { value: log.exp(), log, lower: log - error, upper: log + error },
            method: Method::Enumerate,
            coverage: self.coverage,
            problem: Some(
                self.gaussian
                    .lattice
                    .digest()
                    .with_values(if center.iter().all(|&y| y == 0.0) { &[] } else { center })
                    .with_values(&[])
                    .with_text(&self.digest_ending),
            ),
            sampled: None,
            report: Report {
                header: Theta::HEADER,
                status: Status::Bounded,
                reason: None,
                notes: Vec::new(),
                seed: self.seed,
                seconds: 0.0,
            },
        })
    }

    fn general_theta(&self, center: Matrix, index: usize, control: &Control) -> Result<Theta> {
        let sum = self.gaussian.clone().center(center)?.sum()?;
        let streams = if index == 0 {
            Streams::new(self.seed)
        } else {
            Streams::new(self.seed).child(u64::MAX - index as u64)
        };
        Ok(Theta::new(&sum, &sums::run(&sum, Goal::of(control), streams, control)?, self.coverage, control))
    }
}

impl std::fmt::Debug for PreparedTheta {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("PreparedTheta").field("lattice", &self.gaussian.lattice).finish_non_exhaustive()
    }
}
