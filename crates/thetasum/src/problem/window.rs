//! The ranges of eigenvalues that the paper's guarantees cover.

use std::f64::consts::PI;
use std::fmt;

use crate::numeric::spectrum::Spectrum;

/// Eigenvalues are known to about this relative error, so a form on a window's edge counts as inside.
const SLACK: f64 = 1e-9;

/// Which of the paper's eigenvalue windows a form lies in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Window {
    /// (2.1.1), which covers sums with a phase.
    Primal,
    /// (2.1.3), which covers sums with a center.
    Dual,
    /// Both of them.
    Both,
    /// Neither.
    None,
}

impl Window {
    pub(crate) fn of(spectrum: Spectrum) -> Self {
        match (primal_s(spectrum).is_some(), primal_s(reciprocal(spectrum)).is_some()) {
            (true, true) => Self::Both,
            (true, false) => Self::Primal,
            (false, true) => Self::Dual,
            (false, false) => Self::None,
        }
    }

    /// The name used in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::Primal => "primal",
            Self::Dual => "dual",
            Self::Both => "both",
            Self::None => "none",
        }
    }
}

impl fmt::Display for Window {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// The upper end of (2.1.1).
pub(crate) fn top(s: f64) -> f64 {
    s + s.exp() / 4.0 * (-s).exp_m1().powi(2) * -(-2.0 * s).exp_m1()
}

/// The largest s for which (2.1.1) holds. The upper end grows with s, so that is the least eigenvalue.
pub(crate) fn primal_s(spectrum: Spectrum) -> Option<f64> {
    let s = spectrum.least * (1.0 + SLACK);
    (s >= 1.0 && spectrum.largest <= top(s)).then_some(spectrum.least.max(1.0))
}

/// The eigenvalues of `π² B⁻¹`, the other side of reciprocity (1.1.4).
pub(crate) fn reciprocal(spectrum: Spectrum) -> Spectrum {
    Spectrum { least: PI * PI / spectrum.largest, largest: PI * PI / spectrum.least.max(0.0) }
}

/// Whether `B ⪰ γ ln n I` for some γ > 1: the smooth range of (2.1.5), for a sum with a phase.
pub(crate) fn is_smooth(spectrum: Spectrum, dimension: usize) -> bool {
    spectrum.least > (dimension.max(2) as f64).ln()
}

/// Whether Theorem 8.1 applies, which asks for `n ≥ exp(5 / (γ - 1))` too.
pub(crate) fn has_smooth_guarantee(spectrum: Spectrum, dimension: usize) -> bool {
    dimension >= 2 && spectrum.least >= (dimension as f64).ln() + 5.0
}
