//! Operators, sparse matrices, direct solves, and the arena that work vectors come from.

mod arena;
mod csr;
mod direct;
pub(crate) mod memory;
mod operator;
pub(crate) mod parallel;
mod quotient;
mod single;
pub(crate) mod vector;

pub use arena::{Arena, Workspace};
pub use csr::Csr;
pub use direct::Direct;
pub use operator::{Combine, Operator};

pub(crate) use arena::{reserve, zeros};
pub(crate) use csr::{RowAccumulator, Rows};
pub(crate) use operator::{Diagonal, residual};
pub(crate) use quotient::{Constants, OnQuotient};
pub(crate) use single::InSingle;
