//! Run-time choice of the instruction set, and the two float types that kernels are written for.
//!
//! A kernel is an `#[inline(always)]` function of plain loops, generic over [`Simd`]. [`dispatch!`]
//! compiles it once for each instruction set, and the compiler vectorises each copy.

use std::ops::{Add, AddAssign, Div, Mul, MulAssign, Neg, Sub};
use std::sync::OnceLock;

pub use pulp::{Arch, Simd};

use super::elementary;

/// Evaluates `$body` with `$simd` bound to the best instruction set, or to the one given.
macro_rules! dispatch {
    ($simd:ident => $body:expr) => {
        $crate::numeric::simd::dispatch!($crate::numeric::simd::arch(), $simd => $body)
    };
    ($arch:expr, $simd:ident => $body:expr) => {
        match $arch {
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V4($simd) => pulp::Simd::vectorize($simd, $crate::numeric::simd::once(#[inline(always)] || $body)),
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V3($simd) => pulp::Simd::vectorize($simd, $crate::numeric::simd::once(#[inline(always)] || $body)),
            #[cfg(target_arch = "aarch64")]
            pulp::Arch::Neon($simd) => pulp::Simd::vectorize($simd, $crate::numeric::simd::once(#[inline(always)] || $body)),
            _ => {
                let $simd = pulp::Scalar::new();
                $body
            }
        }
    };
}
pub(crate) use dispatch;

/// Makes a closure `FnOnce` alone. Any other is called through a shim, and where the compiler does not
/// inline that, the kernel silently loses its instruction set and runs several times slower.
#[inline(always)]
pub fn once<R, F: FnOnce() -> R>(kernel: F) -> F {
    kernel
}

/// The instruction sets of this processor by name, best first.
pub fn available() -> Vec<(&'static str, Arch)> {
    let mut sets = Vec::new();
    #[cfg(target_arch = "x86_64")]
    {
        sets.extend(pulp::x86::V4::try_new().map(|simd| ("avx512", Arch::V4(simd))));
        sets.extend(pulp::x86::V3::try_new().map(|simd| ("avx2", Arch::V3(simd))));
    }
    #[cfg(target_arch = "aarch64")]
    sets.push(("neon", Arch::new()));
    sets.push(("portable", Arch::Scalar));
    sets
}

/// The best instruction set, or the available one that `THETASUM_SIMD` names.
pub fn arch() -> Arch {
    static ARCH: OnceLock<Arch> = OnceLock::new();
    *ARCH.get_or_init(|| {
        let sets = available();
        let wanted = std::env::var("THETASUM_SIMD").unwrap_or_default();
        sets.iter().find(|(name, _)| *name == wanted).unwrap_or(&sets[0]).1
    })
}

/// `f32` or `f64`.
pub trait Real:
    Copy
    + Send
    + Sync
    + PartialOrd
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Neg<Output = Self>
    + AddAssign
    + MulAssign
{
    /// Terms that are smaller than the largest by a factor of `exp(-DEPTH)` are lost to rounding.
    const DEPTH: f64;
    /// One register.
    type Vector<S: Simd>: Copy;

    fn of(value: f64) -> Self;
    fn get(self) -> f64;
    fn nearest(self) -> Self;
    /// A number in `[0, 1)` from the top bits, so that both types draw nearly the same one.
    fn uniform(bits: u64) -> Self;
    /// `self * b + c`, fused where the instruction set can.
    fn fma<S: Simd>(self, simd: S, b: Self, c: Self) -> Self;
    fn exponential<S: Simd>(self, simd: S) -> Self;

    fn splat<S: Simd>(self, simd: S) -> Self::Vector<S>;
    fn fma_vector<S: Simd>(
        simd: S,
        a: Self::Vector<S>,
        b: Self::Vector<S>,
        c: Self::Vector<S>,
    ) -> Self::Vector<S>;
    fn vectors<S: Simd>(values: &[Self]) -> &[Self::Vector<S>];
    fn vectors_mut<S: Simd>(values: &mut [Self]) -> &mut [Self::Vector<S>];
}

macro_rules! impl_real {
    ($float:ident, $bits:ident, $depth:expr, $exp:path, $vector:ident, $splat:ident, $fma:ident,
     $cast:ident, $cast_mut:ident) => {
        impl Real for $float {
            const DEPTH: f64 = $depth;
            type Vector<S: Simd> = S::$vector;

            #[inline(always)]
            fn of(value: f64) -> Self {
                value as Self
            }

            #[inline(always)]
            fn get(self) -> f64 {
                self.into()
            }

            #[inline(always)]
            fn nearest(self) -> Self {
                self.round_ties_even()
            }

            #[inline(always)]
            fn uniform(bits: u64) -> Self {
                let mantissa = (bits >> (65 - Self::MANTISSA_DIGITS)) as $bits;
                Self::from_bits((1.0 as Self).to_bits() | mantissa) - 1.0
            }

            #[inline(always)]
            fn fma<S: Simd>(self, _: S, b: Self, c: Self) -> Self {
                if S::IS_SCALAR { self * b + c } else { self.mul_add(b, c) }
            }

            #[inline(always)]
            fn exponential<S: Simd>(self, simd: S) -> Self {
                $exp(simd, self)
            }

            #[inline(always)]
            fn splat<S: Simd>(self, simd: S) -> S::$vector {
                simd.$splat(self)
            }

            #[inline(always)]
            fn fma_vector<S: Simd>(simd: S, a: S::$vector, b: S::$vector, c: S::$vector) -> S::$vector {
                simd.$fma(a, b, c)
            }

            #[inline(always)]
            fn vectors<S: Simd>(values: &[Self]) -> &[S::$vector] {
                S::$cast(values).0
            }

            #[inline(always)]
            fn vectors_mut<S: Simd>(values: &mut [Self]) -> &mut [S::$vector] {
                S::$cast_mut(values).0
            }
        }
    };
}

impl_real!(f64, u64, 41.0, elementary::exp, f64s, splat_f64s, mul_add_e_f64s, as_simd_f64s, as_mut_simd_f64s);
impl_real!(
    f32,
    u32,
    18.0,
    elementary::exp32,
    f32s,
    splat_f32s,
    mul_add_e_f32s,
    as_simd_f32s,
    as_mut_simd_f32s
);
