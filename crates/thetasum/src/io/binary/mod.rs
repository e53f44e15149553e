//! The binary formats of NumPy, SciPy and MATLAB.

pub mod fortran;
pub mod mat;
pub mod npy;
pub mod npz;
mod numbers;
