//! The C interface. `include/thetasum.h` is generated from it, and opens with the contract that makes its `unsafe` sound:
//! every pointer that is not null is valid for the length that its function states.

#![expect(non_camel_case_types, reason = "the names are C's")]

mod boundary;
mod lattice;
mod options;
mod positioning;
mod riemann;
