//! The Riemann theta function `θ[a, b](z | Ω) = Σ exp(πi (n+a)ᵀΩ(n+a) + 2πi (n+a)ᵀ(z+b))`.

mod directions;
mod reduced;
mod values;

use std::fmt;
use std::sync::Arc;

use num_complex::Complex;

use self::directions::Directions;
pub use self::reduced::SiegelReduction;
pub use self::values::RiemannValues;
use super::answer::{Evidence, Report};
use crate::call::control::Control;
use crate::call::error::{Error, Result};
use crate::call::options::{Method, Options};
use crate::lattice::validate::MOST_ASYMMETRY;
use crate::lattice::{Definition, Lattice};
use crate::methods::riemann::exact;
use crate::methods::riemann::request::Request;
use crate::methods::riemann::siegel::about_omega;
use crate::methods::riemann::{Omega, RiemannValue};
use crate::numeric::matrix::{Entries, Matrix};
use crate::numeric::precise::Precise;
use crate::numeric::print::brief;
use crate::numeric::quad::{self, ComplexQuad};
use crate::numeric::wide::Wide;
use crate::plan::{digits, riemann};

/// One point of this genus has a million characteristics.
const MOST_FOR_ALL: usize = 10;

/// A Riemann matrix Ω with characteristics, prepared once for many points z.
///
/// ```
/// use thetasum::{Matrix, Options, RiemannTheta};
/// let theta = RiemannTheta::new("[[i, 0.5], [0.5, i]]".parse::<Matrix>()?)?;
/// let values = theta.evaluate(&"0.1+0.2i, 0.3".parse()?, &Options::new().abs_tol(1e-12))?;
/// assert!(values.values()[0].error() <= 1e-12);
/// # Ok::<(), thetasum::Error>(())
/// ```
#[derive(Clone)]
pub struct RiemannTheta {
    omega: Arc<Omega>,
    characteristic: [Matrix; 2],
}

/// What is asked beside the derivatives in z.
#[derive(Clone, Copy, PartialEq)]
enum Extra {
    None,
    InOmega,
    AllCharacteristics,
}

/// Gives the entries of a matrix in some kind of numbers.
type Reader<T> = fn(&Matrix) -> Vec<Complex<T>>;

fn require_doubles(matrix: &Matrix, name: &str) -> Result<()> {
    let is_ordinary = |value: &f64| value.abs() <= 1e100;
    let parts = [matrix.values(), matrix.imaginary().unwrap_or_default()];
    // A fold vectorises, and a search does not.
    if parts.iter().all(|part| part.iter().fold(true, |all, value| all & is_ordinary(value))) {
        return Ok(());
    }
    matrix.require_finite(name)?;
    match parts.into_iter().flatten().find(|value| !is_ordinary(value)) {
        Some(value) => {
            Err(Error::limit(format!("{name} has the entry {value:e}, which is past the limit of 1e100")))
        }
        None => Ok(()),
    }
}

impl RiemannTheta {
    /// The theta function of `omega`, with zero characteristics. Reduction waits for the first use.
    ///
    /// # Errors
    /// Unless Ω is square, finite and symmetric to within rounding. An imaginary part that is not positive
    /// definite is refused here or at the first use.
    pub fn new(omega: impl Into<Matrix>) -> Result<Self> {
        let omega: Matrix = omega.into();
        let g = omega.rows();
        require_doubles(&omega, "omega")?;
        if g != omega.columns() {
            return Err(Error::invalid(format!("omega must be square, but it is {g} x {}", omega.columns())));
        }
        crate::numeric::memory::require(8.0 * size_of::<ComplexQuad>() as f64 * (g * g) as f64, "omega")?;
        let lattice =
            Lattice::new(Definition::Gram(omega.with_exact_decimals().imaginary_part().with_binary_values()))
                .map_err(about_omega)?;
        if let Some(entry) =
            omega.imaginary().into_iter().flatten().step_by(g + 1).find(|&&entry| entry < 1e-100)
        {
            return Err(Error::limit(format!(
                "omega has {entry:e}i on its diagonal, which is past the limit of 1e-100"
            )));
        }
        let real = |i: usize, j: usize| omega.values()[i * g + j];
        let is_uneven = |&(i, j): &(usize, usize)| {
            (real(i, j) - real(j, i)).abs() > MOST_ASYMMETRY * real(i, j).abs().max(0.1)
        };
        if let Some((i, j)) = (0..g).flat_map(|j| (0..j).map(move |i| (i, j))).find(is_uneven) {
            let above = brief(real(i, j));
            let below = brief(real(j, i));
            let i = i + 1;
            let j = j + 1;
            return Err(Error::invalid(format!(
                "the real part of omega is not symmetric: entry ({i}, {j}) is {above} but entry ({j}, {i}) is {below}"
            )));
        }
        let entries = quad::entries(&omega);
        let mean = |i: usize, j: usize| (entries[i * g + j] + entries[j * g + i]).scale(0.5.into());
        let means = (0..g).map(|i| (0..g).map(|j| mean(i.min(j), i.max(j))).collect()).collect();
        Ok(Self {
            omega: Arc::new(Omega::new(omega, means, lattice)),
            characteristic: [vec![0; g].into(), vec![0; g].into()],
        })
    }

    /// The same Ω with the characteristics a and b, which may be any real vectors. The reduction is shared.
    ///
    /// # Errors
    /// If a length is not the genus, or an entry is not finite and real.
    pub fn with_characteristic(&self, a: impl Into<Matrix>, b: impl Into<Matrix>) -> Result<Self> {
        let read = |vector: Matrix, name: &str| {
            vector.require_length(name, self.genus())?;
            vector.require_real(name)?;
            require_doubles(&vector, name).map(|()| vector)
        };
        Ok(Self {
            omega: self.omega.clone(),
            characteristic: [
                read(a.into(), "the characteristic a")?,
                read(b.into(), "the characteristic b")?,
            ],
        })
    }

    /// The size of Ω.
    pub fn genus(&self) -> usize {
        self.omega.entries.len()
    }

    /// The function at each row of `z`. [`Options::abs_tol`] is on the oscillatory part; without it the
    /// values have all the digits that rounding allows where that is cheap, and an error of 1e-3 otherwise.
    ///
    /// # Errors
    /// If the points have the wrong length or are not finite, or Im Ω is not positive definite.
    pub fn evaluate(&self, z: &Matrix, options: &Options) -> Result<RiemannValues> {
        self.derivative(z, &Matrix::default(), options)
    }

    /// The derivative in z along each row of `directions` in turn, so that their number is its order.
    ///
    /// # Errors
    /// As for [`evaluate`](Self::evaluate), and if the directions have the wrong length.
    pub fn derivative(&self, z: &Matrix, directions: &Matrix, options: &Options) -> Result<RiemannValues> {
        Ok(self.derivatives(z, std::slice::from_ref(directions), options)?.swap_remove(0))
    }

    /// The g first partial derivatives, from one pass.
    ///
    /// # Errors
    /// As for [`evaluate`](Self::evaluate).
    pub fn gradient(&self, z: &Matrix, options: &Options) -> Result<Vec<RiemannValues>> {
        self.derivatives(z, &(0..self.genus()).map(|i| self.axes(&[i])).collect::<Vec<_>>(), options)
    }

    /// The g × g second partial derivatives, from one pass.
    ///
    /// # Errors
    /// As for [`evaluate`](Self::evaluate).
    pub fn hessian(&self, z: &Matrix, options: &Options) -> Result<Vec<Vec<RiemannValues>>> {
        self.second_derivatives(z, Extra::None, options)
    }

    /// The g × g derivatives in Ω: the symmetric G with `dθ = Σ G_jk dΩ_jk`, summed over all j and k. By the heat
    /// equation it is the Hessian over 4πi.
    ///
    /// # Errors
    /// As for [`evaluate`](Self::evaluate).
    pub fn omega_gradient(&self, z: &Matrix, options: &Options) -> Result<Vec<Vec<RiemannValues>>> {
        self.second_derivatives(z, Extra::InOmega, options)
    }

    /// The function for all 4ᵍ half-integer characteristics, in place of this one's own, and its derivative
    /// along each row of `directions` if there are any. Each point has 4ᵍ values in a row, in FLINT's order:
    /// the index has the bits of 2a and then those of 2b, highest first.
    ///
    /// ```
    /// use thetasum::{Matrix, Options, RiemannTheta};
    /// let theta = RiemannTheta::new("i".parse::<Matrix>()?)?;
    /// let all = theta.characteristics(&[0].into(), &Matrix::default(), &Options::new().digits(30))?;
    /// assert_eq!(all.precise()[0].real(), "1.08643481121330801457531612151");
    /// assert_eq!(all.precise()[3].real(), "0");
    /// # Ok::<(), thetasum::Error>(())
    /// ```
    ///
    /// # Errors
    /// As for [`derivative`](Self::derivative), and past genus 10.
    pub fn characteristics(
        &self,
        z: &Matrix,
        directions: &Matrix,
        options: &Options,
    ) -> Result<RiemannValues> {
        let g = self.genus();
        if g > MOST_FOR_ALL {
            return Err(Error::limit(format!(
                "all characteristics of genus {g} are past the limit of genus {MOST_FOR_ALL}"
            )));
        }
        let bytes = 300 + options.digits.unwrap_or(0).min(1 << 20) * 6;
        crate::numeric::memory::require(
            (z.values().len() / g) as f64 * (bytes << (2 * g)) as f64,
            "the values",
        )?;
        let plain = self.with_characteristic(vec![0; g], vec![0; g])?;
        Ok(plain.ask(z, std::slice::from_ref(directions), Extra::AllCharacteristics, options)?.swap_remove(0))
    }

    fn second_derivatives(
        &self,
        z: &Matrix,
        extra: Extra,
        options: &Options,
    ) -> Result<Vec<Vec<RiemannValues>>> {
        let g = self.genus();
        let all =
            self.ask(z, &Vec::from_iter((0..g * g).map(|k| self.axes(&[k / g, k % g]))), extra, options)?;
        Ok(all.chunks(g).map(<[_]>::to_vec).collect())
    }

    fn axes(&self, axes: &[usize]) -> Matrix {
        Entries::from_iter(axes.iter().flat_map(|&i| (0..self.genus()).map(move |j| u8::from(i == j))))
            .into_matrix(axes.len(), self.genus())
    }

    /// Several derivatives from one pass. Each request is as for [`derivative`](Self::derivative); an empty
    /// matrix asks for the function itself.
    ///
    /// # Errors
    /// As for [`derivative`](Self::derivative).
    pub fn derivatives(
        &self,
        z: &Matrix,
        requests: &[Matrix],
        options: &Options,
    ) -> Result<Vec<RiemannValues>> {
        self.ask(z, requests, Extra::None, options)
    }

    fn directions<T: PartialEq + Clone>(
        &self,
        requests: &[Matrix],
        entries: Reader<T>,
    ) -> Result<Directions<T>> {
        Directions::new(requests.iter().map(|request| self.vectors(request, "a direction", entries)))
    }

    fn real_parts<T>(&self, entries: Reader<T>) -> [Vec<T>; 2] {
        self.characteristic
            .each_ref()
            .map(|vector| entries(vector).into_iter().map(|entry| entry.re).collect())
    }

    fn ask(
        &self,
        z: &Matrix,
        requests: &[Matrix],
        extra: Extra,
        options: &Options,
    ) -> Result<Vec<RiemannValues>> {
        RiemannValues::require_method(options)?;
        if options.digits.is_some() || extra == Extra::AllCharacteristics {
            return self.ask_exactly(z, requests, extra, options);
        }
        self.require_vectors(z, "z")?;
        let points = quad::entries(z);
        let mut directions = self.directions(requests, quad::entries)?;
        let shifts = directions.lengthen();
        let Directions { directions, counts } = directions;
        let least_shift = -shifts.iter().copied().reduce(f64::max).unwrap_or(0.0);
        let mut lengthened = options.clone();
        lengthened.abs_tol = options.abs_tol.map(|own| {
            if own > 0.0 && own.is_finite() {
                Wide::from(own).shifted(least_shift).to_f64().min(f64::MAX)
            } else {
                own
            }
        });
        let characteristic = self.real_parts(quad::entries);
        let request = Request { omega: self.omega.clone(), characteristic, points, directions, counts };
        Control::run(&lengthened, self.genus(), |control| {
            let mut outcome = riemann::run(request, control).map_err(about_omega)?;
            if extra == Extra::InOmega {
                outcome.values.iter_mut().for_each(|value| *value = value.over_four_pi_i());
            }
            let answer = |request: usize| {
                let mut values: Vec<RiemannValue> = match requests.len() {
                    1 => std::mem::take(&mut outcome.values),
                    step => outcome.values.iter().skip(request).step_by(step).copied().collect(),
                };
                if shifts[request] != 0.0 {
                    values.iter_mut().for_each(|value| *value = value.shifted(shifts[request]));
                }
                let tolerance = options.abs_tol.or(outcome.tolerance);
                let evidence = values::evidence(&values, |row| row, tolerance, options.rel_tol)
                    .random(outcome.is_random)
                    .failing(outcome.failure.clone());
                RiemannValues {
                    values,
                    precise: Vec::new(),
                    genus: self.genus(),
                    method: outcome.method,
                    report: Report::new(RiemannValues::HEADER, evidence, control),
                }
            };
            Ok((0..requests.len()).map(answer).collect())
        })
    }

    fn ask_exactly(
        &self,
        z: &Matrix,
        requests: &[Matrix],
        extra: Extra,
        options: &Options,
    ) -> Result<Vec<RiemannValues>> {
        let Directions { directions, counts } = self.directions(requests, exact::entries)?;
        let request = digits::Request {
            omega: self.omega.clone(),
            characteristic: self.real_parts(exact::entries),
            points: self.vectors(z, "z", exact::entries)?,
            is_in_omega: extra == Extra::InOmega,
            is_for_all: extra == Extra::AllCharacteristics,
            directions,
            counts,
        };
        Control::run(options, self.genus(), |control| {
            let points = request.run(control).map_err(about_omega)?;
            let answer = |request: usize| {
                let shortfall = |(row, point): (usize, &digits::AtPoint)| {
                    let held = if options.digits.is_none() { &point.values[..] } else { &[] };
                    let own = point.failure.clone().map(|reason| reason.at(format!("at point {}", row + 1)));
                    values::evidence(held, |_| row, options.abs_tol, options.rel_tol).failing(own).shortfall()
                };
                let step = requests.len();
                let precise = points.iter().flat_map(|point| {
                    (request..point.values.len())
                        .step_by(step)
                        .map(|index| point.precise.get(index).cloned().unwrap_or_else(Precise::unknown))
                });
                RiemannValues {
                    values: points
                        .iter()
                        .flat_map(|point| point.values.iter().skip(request).step_by(step).copied())
                        .collect(),
                    precise: if options.digits.is_some() { precise.collect() } else { Vec::new() },
                    genus: self.genus(),
                    method: Method::Enumerate,
                    report: Report::new(
                        RiemannValues::HEADER,
                        Evidence::exact().failing(points.iter().enumerate().find_map(shortfall)),
                        control,
                    ),
                }
            };
            Ok((0..requests.len()).map(answer).collect())
        })
    }

    fn vectors<T: Clone>(
        &self,
        matrix: &Matrix,
        name: &str,
        entries: Reader<T>,
    ) -> Result<Vec<Vec<Complex<T>>>> {
        self.require_vectors(matrix, name)?;
        Ok(entries(matrix).chunks(self.genus()).map(<[_]>::to_vec).collect())
    }

    /// Vectors are the rows of a matrix. One may also be a column, and in genus 1 many may be a row.
    fn require_vectors(&self, matrix: &Matrix, name: &str) -> Result<()> {
        let g = self.genus();
        let count = matrix.values().len();
        require_doubles(matrix, name)?;
        if !(matrix.columns() == g
            || count == 0
            || (matrix.columns() == 1 && count == g)
            || (g == 1 && matrix.rows() == 1))
        {
            let length = if matrix.columns() == 1 { count } else { matrix.columns() };
            return Err(Error::invalid(format!(
                "{name} has length {length}, but it must have length {g}, the genus of omega"
            )));
        }
        Ok(())
    }
}

impl fmt::Debug for RiemannTheta {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RiemannTheta").field("genus", &self.genus()).finish_non_exhaustive()
    }
}
