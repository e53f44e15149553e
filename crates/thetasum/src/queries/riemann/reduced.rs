//! The Siegel reduction as an answer of its own.

use std::fmt;

use super::RiemannTheta;
use crate::call::control::Control;
use crate::call::error::Result;
use crate::call::options::Options;
use crate::io::json::{self, Header};
use crate::numeric::matrix::{Entries, Matrix};
use crate::queries::answer::Status;

/// A Siegel-reduced Riemann matrix: its imaginary part is LLL-reduced, its real parts are at most 1/2,
/// and its diagonal entries are at least 1 in size, to six digits.
#[derive(Clone, Debug, serde::Serialize)]
pub struct SiegelReduction {
    #[serde(flatten)]
    header: Header,
    status: Status,
    omega: Matrix,
    transform: Matrix,
}

impl SiegelReduction {
    /// The reduced matrix Ω'.
    pub fn omega(&self) -> &Matrix {
        &self.omega
    }

    /// The integer symplectic matrix `(A B; C D)` with `Ω' = (AΩ + B)(CΩ + D)⁻¹`.
    pub fn transform(&self) -> &Matrix {
        &self.transform
    }

    /// One JSON object, as `docs/commands.md` describes it.
    pub fn to_json(&self) -> String {
        json::to_string(self)
    }
}

impl fmt::Display for SiegelReduction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "# reduced omega = (A omega + B) (C omega + D)^-1\n{}\n# (A B; C D)\n{}",
            self.omega, self.transform
        )
    }
}

impl RiemannTheta {
    /// The Siegel reduction of Ω that evaluation uses.
    ///
    /// # Errors
    /// If Im Ω is not positive definite, or the work is stopped.
    pub fn siegel(&self, options: &Options) -> Result<SiegelReduction> {
        Control::run(options, self.genus(), |control| {
            let prepared = self.omega.prepared(control)?;
            let g = self.genus();
            let mut entries = Entries::default();
            prepared
                .reduction
                .omega
                .iter()
                .flatten()
                .for_each(|entry| entries.push_complex(entry.re.0.into(), entry.im.0.into()));
            Ok(SiegelReduction {
                header: Header::new("siegel"),
                status: Status::Bounded,
                omega: entries.into_matrix(g, g),
                transform: prepared.reduction.transform(control)?,
            })
        })
    }
}
