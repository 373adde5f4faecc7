//! The constants of Theorem 2.1 of Hoppe, Xu and Chen, from eigenvalue problems.
//!
//! Level i corrects by Tᵢ = Iᵢ Rᵢ Iᵢᵀ A, where Iᵢ includes its changed basis functions and Rᵢ is its
//! smoother. With Sᵢ = Lᵢ Lᵢᵀ the symmetric part of Rᵢ, a(Tᵢv, v) = |Lᵢᵀ Iᵢᵀ A v|², so each assumption
//! bounds the norm of a matrix. (A₃) is taken with a different v and w on each level, as the proof needs.

mod by_matrices;
mod by_operators;
mod constants;
mod pencil;
mod spaces;

pub use by_matrices::schwarz_with;
pub use by_operators::schwarz;
pub use constants::{Assumption, Schwarz};
